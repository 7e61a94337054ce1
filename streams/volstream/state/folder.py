"""The state of `run --state`: the engine's records in one SQLite file."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from volstream.errors import UserError

FILE_NAME = "state.sqlite"
_FORMAT = 1


class StateFolder:
    """Holds the file's lock until it is closed, or until the process dies."""

    def __init__(self, folder: Path, create: bool = True) -> None:
        self._folder = folder
        if not create and not (folder / FILE_NAME).is_file():
            raise UserError(f"{folder} holds no state: `volstream run --state` creates it.")
        with self._explaining():
            folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(folder / FILE_NAME, timeout=0.2, isolation_level=None)
            try:
                self._prepare()
            except BaseException:
                self._database.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def read(self) -> dict[str, bytes]:
        with self._explaining():
            return dict(self._database.execute("SELECT key, CAST(record AS BLOB) FROM records"))

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """All of the changes, or none. None deletes a record."""
        with self._explaining(), self._database as transaction:
            transaction.execute("BEGIN")
            transaction.executemany(
                "DELETE FROM records WHERE key = ?",
                [(key,) for key, record in changes.items() if record is None],
            )
            transaction.executemany(
                "INSERT OR REPLACE INTO records VALUES (?, ?)",
                [(key, record) for key, record in changes.items() if record is not None],
            )

    def _prepare(self) -> None:
        database = self._database
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("PRAGMA journal_size_limit = 0")
        database.execute("BEGIN EXCLUSIVE")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > _FORMAT:
            raise UserError(
                f"The state in {self._folder} has format {version}, and this volstream reads up to "
                f"format {_FORMAT}: upgrade volstream. The state is untouched."
            )
        if not version:
            database.execute("CREATE TABLE records (key TEXT PRIMARY KEY, record BLOB NOT NULL)")
            database.execute(f"PRAGMA user_version = {_FORMAT}")
        database.execute("COMMIT")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise UserError(f"Cannot keep state in {self._folder}: {cause}.") from error
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if name == "SQLITE_BUSY":
                raise UserError(f"Another process is using the state in {self._folder}.") from error
            if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise UserError(
                    f"Cannot save the state in {self._folder}: {error}. What was saved before is "
                    "intact: make room on the disk and run again."
                ) from error
            raise UserError(f"Cannot use the state in {self._folder}: {error}.") from error
