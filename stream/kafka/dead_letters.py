"""A message that could not be read, with why and where from."""

from __future__ import annotations

from stream.kafka.adapter.batches import Message
from stream.kafka.adapter.writing import FRAME_BYTES, USUAL_LIMIT, Outgoing

SCHEMA = 1
# Together these fit the usual limit, whatever the input topic allows.
MOST_VALUE_BYTES = 900 * 1024
MOST_KEY_BYTES = 16 * 1024
MOST_DETAIL_CHARACTERS = 2000
TRUNCATED = ("clubchapo.truncated", b"true")


def dead_letter(
    topic: str,
    message: Message,
    origin: tuple[str, int, int],
    reason: str,
    detail: str,
    limit: int = USUAL_LIMIT,
) -> Outgoing:
    """The original key and value, so that it can be sent again, with the rest in headers.

    It is cut to fit the topic's `limit`, or else one bad message would stop the service.
    """
    value, key, timestamp = message
    value = value or b""
    facts = dict(zip(("topic", "partition", "offset"), origin, strict=True))
    facts |= {"schema": SCHEMA, "timestamp": timestamp, "reason": reason}
    facts["detail"] = detail[: min(MOST_DETAIL_CHARACTERS, limit // 16)]
    headers = [(f"clubchapo.{name}", str(fact).encode(errors="replace")) for name, fact in facts.items()]
    bare = Outgoing(topic, b"", key and key[: min(MOST_KEY_BYTES, limit // 8)], [*headers, TRUNCATED])
    room = max(min(limit - FRAME_BYTES - bare.size, MOST_VALUE_BYTES), 0)
    if len(value) > room or bare.key != key:
        return bare._replace(value=value[:room])
    return Outgoing(topic, value, key, headers)
