"""A webhook to try things on: prints each call's sentence and link. Usage: python calls.py PORT"""

import json
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        call = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        print(f"CALL {call['summary']} {call['url']}" if "summary" in call else json.dumps(call), flush=True)
        self.send_response(HTTPStatus.OK)
        self.end_headers()

    def log_request(self, *_):
        pass


HTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
