"""A webhook receiver that checks each request's signature, and acts on each alert once.

Usage: CLUBCHAPO_WEBHOOK_SECRET=... python receiver.py PORT
"""

import base64
import hmac
import json
import os
import sys
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer

SECRET = os.environ["CLUBCHAPO_WEBHOOK_SECRET"].encode()
TOLERANCE = 300  # seconds; an older request may be a recording played back
ACTIONS = {"abnormal": "review", "recovered": "release", "retracted": "release"}

seen = set()  # a real receiver stores these in the transaction that acts on the alert


def is_genuine(headers, body):
    sent = headers.get("Webhook-Timestamp", "")
    signed = f"{headers.get('Webhook-Id')}.{sent}.".encode() + body
    expected = b"v1," + base64.b64encode(hmac.digest(SECRET, signed, "sha256"))
    given = headers.get("Webhook-Signature", "").encode().split()  # two while a secret is being replaced
    matches = any(hmac.compare_digest(one, expected) for one in given)
    return matches and abs(time.time() - int(sent)) <= TOLERANCE


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if not is_genuine(self.headers, body):
            self.send_error(HTTPStatus.UNAUTHORIZED)
            return
        alert = json.loads(body)
        # An account that is idle is no fraud, and one whose incident turns critical is under review already.
        if alert["id"] not in seen and "last_seen" not in alert and alert.get("reason") != "escalated":
            seen.add(alert["id"])
            action = "keep" if alert.get("still_abnormal") else ACTIONS[alert["status"]]
            payments = [
                each["values"] for cause in alert.get("cause", ()) for each in cause.get("payments", ())
            ]
            listed = [ascii(payments)] if payments and action == "review" else []
            print(action, ascii(alert["series"]), "from payment", alert["index"], *listed, flush=True)
        self.send_response(HTTPStatus.NO_CONTENT)
        self.end_headers()


HTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
