"""A small HTTP server in a thread, to stand in for another service."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from deploy.local.server import HOST


class BackgroundServer(ThreadingHTTPServer):
    """Serves on a free port inside its `with` block."""

    def __init__(self, handler):
        super().__init__((HOST, 0), handler)

    def __enter__(self):
        Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class QuietHandler(BaseHTTPRequestHandler):
    def body(self):
        return self.rfile.read(int(self.headers["Content-Length"] or 0))

    def log_message(self, *_):
        pass
