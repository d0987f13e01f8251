"""The headers of an alert, as the Standard Webhooks specification lays them out."""

from __future__ import annotations

import base64
import hmac

ENCODED_PREFIX = "whsec_"


def signing_key(secret: str) -> bytes:
    """The secret's own bytes, or what follows `whsec_` decoded from Base64. May raise ValueError."""
    if not secret.startswith(ENCODED_PREFIX):
        return secret.encode(errors="surrogateescape")
    encoded = secret.removeprefix(ENCODED_PREFIX).rstrip("=")
    return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)


def call_headers(
    alert_id: str, body: bytes, key: bytes | None, now: float, *more_keys: bytes
) -> dict[str, str]:
    """Each attempt is signed afresh, so that a receiver can refuse old timestamps and still take retries."""
    timestamp = str(int(now))
    headers = {
        "Content-Type": "application/json",
        "Idempotency-Key": alert_id,
        "Webhook-Id": alert_id,
        "Webhook-Timestamp": timestamp,
    }
    if key is not None:
        signed = f"{alert_id}.{timestamp}.".encode() + body
        digests = (base64.b64encode(hmac.digest(each, signed, "sha256")) for each in (key, *more_keys))
        headers["Webhook-Signature"] = " ".join(f"v1,{digest.decode()}" for digest in digests)
    return headers
