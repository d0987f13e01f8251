"""What the clients of other HTTP servers share: checking an address, and naming it without its secrets."""

from __future__ import annotations

import ssl
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from clubchapo import SettingsError

if TYPE_CHECKING:
    import httpx

CONNECT_SECONDS = 10.0
LONGEST_DETAIL = 300
LONGEST_RETRY_AFTER = 3600.0  # a mistaken header must not stop us for days


def is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        return parts.scheme in ("http", "https") and bool(host) and parts.port != 0 and url.isprintable()
    except ValueError:
        return False


def check_url(flag: str, url: str, example: str) -> None:
    """The message does not repeat the URL, which may hold a password."""
    if not is_web_address(url) or " " in url:
        raise SettingsError(f"{flag} must be a URL such as {example}")


def origin(url: str) -> str:
    """The part of a URL that is safe to show."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def below(url: str, path: str) -> str:
    """The URL of `path` on a server, whether or not the user's URL already ends in it."""
    parts = urlsplit(url)
    return parts._replace(path=parts.path.rstrip("/").removesuffix(path) + path, fragment="").geturl()


def client(seconds: float, token: str | None = None, ca: Path | None = None) -> httpx.Client:
    """A client that waits `seconds` for a reply."""
    import httpx

    if token and not (token.isascii() and token.isprintable()):
        raise SettingsError("the token must be printable ASCII")
    try:
        trusted = True if ca is None else ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise SettingsError(f"{ca}: it cannot be read as certificates ({error})") from None
    return httpx.Client(
        headers={"Authorization": f"Bearer {token}"} if token else None,
        timeout=httpx.Timeout(seconds, connect=CONNECT_SECONDS),
        verify=trusted,
    )


def json_object(response: httpx.Response) -> dict[str, object]:
    """The reply's JSON object, or an empty one if it is anything else, as a proxy's error page is."""
    try:
        content = response.json()
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def plain_text(response: httpx.Response) -> str:
    """A reply that is a few words and no page, on one line."""
    text = " ".join(response.text[: 4 * LONGEST_DETAIL].split())
    return text if text.isprintable() and not text.startswith(("<", "{")) else ""


def answered(response: httpx.Response, detail: object = None) -> str:
    """A reply's status in words, with the server's own explanation."""
    words = f"answered {response.status_code} {response.reason_phrase}".rstrip()
    return f"{words}: {str(detail)[:LONGEST_DETAIL]}" if detail else words


def unanswered(error: Exception) -> str:
    return f"does not answer ({str(error) or type(error).__name__})"


def retry_after(header: str, now: float) -> float:
    """The seconds that a Retry-After header asks for, as a number or a date; 0 if it is neither."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            moment = parsedate_to_datetime(header)
        except (ValueError, OverflowError):
            return 0.0
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - now
    return min(seconds, LONGEST_RETRY_AFTER) if seconds > 0 else 0.0
