"""A stand-in for a schema registry's HTTP API. Its frames come from confluent-kafka's own serializer."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext


class Registry:
    """Attributes:
    down: True to answer 503, or another status to answer with.
    authorization: The header that readers must send, if any.
    asked: The path of each GET.
    """

    def __init__(self):
        self.down, self.authorization, self.asked = False, None, []
        self._stored, self._serializers = {}, {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self.client = SchemaRegistryClient({"url": self.url})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def frame(self, schema, record, references=()):
        """The first frame of each schema registers it, so make that one while the registry is up."""
        text = json.dumps(schema)
        if text not in self._serializers:
            self._serializers[text] = AvroSerializer(self.client, Schema(text, "AVRO", list(references)))
        topic = f"topic-{list(self._serializers).index(text)}"
        return self._serializers[text](record, SerializationContext(topic, MessageField.VALUE))

    def store(self, subject, stored):
        """Registers a schema as version 1 of the subject, and returns its id."""
        path = f"/subjects/{subject}/versions/1"
        number = self._stored[path]["id"] if path in self._stored else len(self._stored) + 1
        entry = {**stored, "id": number, "subject": subject, "version": 1}
        self._stored[path] = self._stored[f"/schemas/ids/{number}"] = entry
        return number

    def answer(self, path, authorization):
        self.asked.append(path)
        if self.down:
            return 503 if self.down is True else self.down, {"message": "not now"}
        if self.authorization not in (None, authorization):
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if path in self._stored:
            return 200, self._stored[path]
        return 404, {"error_code": 40403, "message": "Schema not found"}


def _handler(registry):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self._reply(*registry.answer(unquote(urlsplit(self.path).path), self.headers["Authorization"]))

        def do_POST(self):
            stored = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            subject = unquote(urlsplit(self.path).path.split("/")[2])
            self._reply(
                200, {**stored, "id": registry.store(subject, stored), "subject": subject, "version": 1}
            )

        def _reply(self, status, content):
            body = json.dumps(content).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    return Handler
