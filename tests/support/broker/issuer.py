"""An OAuth token endpoint on loopback, whose unsigned tokens the test broker takes."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from tests.support.broker.security import PASSWORD, SCOPE, USER

GRACE_SECONDS = 3  # a token is good for longer than is stated, since tests make it very short


def token(seconds=3600, scope=SCOPE):
    claims = {"sub": USER, "scope": scope, "iat": time.time() - 1, "exp": time.time() + seconds}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


class Issuer(ThreadingHTTPServer):
    """Grants tokens that last `seconds` to the client USER, unless `reply` is a (status, body) to give."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.seconds, self.reply, self.issued, self.secret = 3600, None, [], PASSWORD
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def answer(self, authorization, form):
        if self.reply:
            return self.reply
        client = base64.b64decode(authorization.removeprefix("Basic ")).decode().split(":")
        if list(map(unquote_plus, client)) != [USER, self.secret]:
            return 401, json.dumps({"error": "invalid_client", "error_description": authorization})
        if form.get("grant_type") != "client_credentials":
            return 400, json.dumps({"error": "unsupported_grant_type"})
        self.issued.append(token(self.seconds + GRACE_SECONDS, form.get("scope", "none")))
        return 200, json.dumps({"access_token": self.issued[-1], "expires_in": self.seconds})


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, body = self.server.answer(self.headers["Authorization"], form)
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        """Keeps the test's output clean."""
