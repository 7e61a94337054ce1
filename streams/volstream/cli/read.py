"""`volstream read`."""

import sys

import msgspec

from volstream.cli.options import with_option_groups
from volstream.cli.reading import Files, Reading
from volstream.messages.price import Price


@with_option_groups
def command(files: Files, reading: Reading) -> None:
    """Print the price messages that files hold, oldest first."""
    for price in reading.prices(files):
        if isinstance(price, Price):
            sys.stdout.buffer.write(msgspec.json.encode(price) + b"\n")
