"""A webhook to try things on: prints each alert's sentence and link. Usage: python webhook.py PORT"""

import json
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        print(
            f"ALERT {alert['summary']} {alert['url']}" if "summary" in alert else json.dumps(alert),
            flush=True,
        )
        self.send_response(HTTPStatus.OK)
        self.end_headers()

    def log_request(self, *_):
        pass


HTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
