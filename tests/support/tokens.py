"""An identity provider on 127.0.0.1: the client credentials grant, and the keys of its tokens."""

import json
import subprocess
import time
from base64 import b64encode, urlsafe_b64encode
from urllib.parse import parse_qsl

from deploy.local.server import HOST
from tests.support.http_server import BackgroundServer, QuietHandler


class TokenIssuer(BackgroundServer):
    """Issues JSON Web Tokens that are signed with the RSA key in `key_file`. A context manager."""

    def __init__(self, key_file, client, secret):
        self.lifetime, self.issued, self.is_down = 600, 0, False
        self._key_file, self._client = key_file, client
        self._login = "Basic " + b64encode(f"{client}:{secret}".encode()).decode()
        super().__init__(_Handler)
        self.url = f"http://{HOST}:{self.server_port}"
        self.env = {
            "VOLSTREAM_KAFKA_SASL_MECHANISM": "OAUTHBEARER",
            "VOLSTREAM_KAFKA_TOKEN_URL": f"{self.url}/token",
        }

    def answer(self, path, login, form):
        if path == "/keys":
            modulus = self._openssl("rsa", "-noout", "-modulus", "-in").decode().split("=")[1]
            key = {"kty": "RSA", "kid": "1", "e": "AQAB", "n": _text(bytes.fromhex(modulus))}
            return 200, {"keys": [key]}
        if path == "/moved":
            return 302, {}
        if self.is_down:
            return 503, {}
        if login != self._login or form.get("grant_type") != "client_credentials":
            return 401, {"error": "invalid_client"}
        now, self.issued = int(time.time()), self.issued + 1
        claims = {"iss": self.url, "sub": self._client, "aud": form.get("audience", "other")}
        claims |= {"iat": now, "exp": now + self.lifetime + 1}
        parts = [{"alg": "RS256", "kid": "1"}, claims]
        signed = ".".join(_text(json.dumps(part).encode()) for part in parts)
        signature = self._openssl("dgst", "-sha256", "-sign", stdin=signed.encode())
        return 200, {"access_token": f"{signed}.{_text(signature)}", "expires_in": self.lifetime}

    def _openssl(self, *words, stdin=b""):
        command = ["openssl", *words, self._key_file]
        return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


class _Handler(QuietHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.body().decode()))
        status, reply = self.server.answer(self.path, self.headers["Authorization"], form)
        self.send_response(status)
        self.send_header("Location", "/token")
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def do_GET(self):
        self.do_POST()


def _text(raw):
    return urlsafe_b64encode(raw).decode().rstrip("=")
