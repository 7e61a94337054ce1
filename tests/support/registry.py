"""A gateway in front of the real registry, which adds what companies put there: TLS and a login."""

import ssl
import subprocess
from base64 import b64encode
from urllib.error import HTTPError
from urllib.request import Request

from deploy.local.server import DIRECT, HOST
from tests.support.http_server import BackgroundServer, QuietHandler

USER, PASSWORD = "desk", "s3cret:of/the-test"


class Gateway(BackgroundServer):
    """A context manager. While `status` is set, it answers every request with that."""

    def __init__(self, upstream, folder):
        command = (
            "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -keyout key.pem -out cert.pem "
            f"-subj /CN=registry -addext subjectAltName=IP:{HOST}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        certificate, key = str(folder / "cert.pem"), str(folder / "key.pem")
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificate)
        tls.load_cert_chain(certificate, key)
        tls.verify_mode = ssl.CERT_REQUIRED
        self.status, self.upstream = None, upstream
        super().__init__(_Handler)
        self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.settings = {
            "url": f"https://{HOST}:{self.server_port}",
            "username": USER,
            "password": PASSWORD,
            "ca_file": certificate,
            "cert_file": certificate,
            "key_file": key,
        }


class _Handler(QuietHandler):
    def do_GET(self):
        gateway = self.server
        body = self.body() or None
        login = "Basic " + b64encode(f"{USER}:{PASSWORD}".encode()).decode()
        status, answer = gateway.status or 401, b"<html>no</html>"
        if not gateway.status and self.headers["Authorization"] == login:
            headers = {name: self.headers[name] for name in ("Accept", "Content-Type")}
            try:
                response = DIRECT.open(Request(gateway.upstream + self.path, body, headers))
            except HTTPError as error:
                response = error
            with response:
                status, answer = response.status, response.read()
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_POST = do_GET
