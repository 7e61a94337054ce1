"""A minimal receiver of Alertmanager's webhook: prints a line for each alert."""

import argparse
import json
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        try:
            notification = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            lines = [
                f"{alert['status']:8} {alert['labels']['alertname']}: "
                f"{alert['annotations'].get('summary', '')}"
                for alert in notification["alerts"]
            ]
        except (ValueError, LookupError, TypeError):
            self.send_error(400, "This is not an Alertmanager notification")
            return
        print("\n".join(lines), flush=True)
        self.do_GET()

    def do_GET(self) -> None:
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=9095)
    options = parser.parse_args()
    with suppress(KeyboardInterrupt):
        ThreadingHTTPServer((options.host, options.port), Receiver).serve_forever()
