"""A stored tracker's fields as plain lists and dicts, which a test can damage and seal again."""

import msgspec

from clubchapo.storing import container


def fields_of(tracker):
    fields = msgspec.msgpack.decode(container.opened(tracker.to_bytes())[1][1:])
    return fields | {"driver": msgspec.msgpack.decode(fields["driver"])}


def sealed(fields):
    if isinstance(fields, dict) and "driver" in fields:
        fields = fields | {"driver": msgspec.msgpack.encode(fields["driver"])}
    return container.framed(container.PLAIN + msgspec.msgpack.encode(fields))
