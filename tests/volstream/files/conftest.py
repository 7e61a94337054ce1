import pytest

from volstream.files import ReadOptions, read_prices


class Reader:
    """Saves content as a file and reads it; `notices` collects the messages for the user."""

    def __init__(self, folder):
        self.folder = folder
        self.notices = ""

    def save(self, content, name="acme.csv"):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def notify(self, text):
        self.notices += text + "\n"

    def paths(self, *paths, **options):
        return list(read_prices(paths, ReadOptions(**options), self.notify))

    def __call__(self, content, name="acme.csv", **options):
        return self.paths(self.save(content, name), **options)

    def closes(self, content, name="acme.csv", **options):
        return [(price.time, price.close) for price in self(content, name, **options)]

    def named(self, content, name="acme.csv", **options):
        return [(price.symbol, price.close) for price in self(content, name, **options)]


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
