"""Opens the port of a page or of metrics, or says in one sentence why it cannot."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from volstream.errors import UserError


def listen(host: str, port: int) -> socket.socket:
    with explaining_bind_errors(host, port):
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family)


@contextmanager
def explaining_bind_errors(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except (socket.gaierror, UnicodeError):
        raise UserError(f"--host {host!r} is not an address of this machine.") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UserError(f"Port {port} is in use: choose another with --port.") from None
        cause = os.strerror(error.errno or 0).lower()
        raise UserError(f"Cannot listen on {host}:{port}: {cause}.") from None
