"""Bytes in any usual encoding, as whole lines of text."""

from __future__ import annotations

import codecs
import time
from collections.abc import Callable, Iterator
from itertools import chain

from charset_normalizer import from_bytes

from clubchapo import InputError
from stream.files.blocks import SAMPLE_ROWS, Report

ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1251", "cp932", "gb18030"]
NOT_ASCII = bytes(range(128, 256))  # the first chunk may end in the middle of a character
LONGEST_LINE, LONGEST_JSON_LINE = 2**24, 2**28  # characters; a whole JSON document may be one line
LONGEST_HEAD = 2**24
HEAD_TIMEOUT_SECONDS = 1.0  # how long a live source's first rows wait for more to judge the layout by


def read_text(head: bytes, chunks: Iterator[bytes], encoding: str | None, report: Report) -> Iterator[str]:
    """Pieces of text that each end with a line feed, or are empty where a live source pauses."""
    decode = _decoder(encoding or _detected(head, report))
    begun: list[str] = []
    after_return, number, length = False, 1, 0
    for chunk in chain(chunks, [None]):
        text = decode(chunk or b"", chunk is None).replace("\ufeff", "")
        if text:
            text, after_return = text.removeprefix("\n" if after_return else ""), text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        lines, end, rest = text.rpartition("\n")
        if end:
            yield "".join([*begun, lines, end])
            begun.clear()
            number, length = number + lines.count("\n") + 1, 0
        elif not text:
            yield ""
        if rest:
            begun.append(rest)
            _check_length(number, begun[0], length := length + len(rest))
    if last := "".join(begun).removesuffix("\x1a"):  # DOS programs end a file with Ctrl-Z
        yield last + "\n"


def _check_length(number: int, start: str, length: int) -> None:
    if length > LONGEST_LINE and (length > LONGEST_JSON_LINE or start.lstrip()[:1] not in ("[", "{")):
        raise InputError(
            f"line {number} is too long: the limit is {LONGEST_LINE >> 20} MiB,"
            f" or {LONGEST_JSON_LINE >> 20} MiB for JSON; put each observation on a line of its own"
        )


def gather(texts: Iterator[str], live: bool, enough: Callable[[str], bool], above: int) -> tuple[str, bool]:
    """The lines `above` the data and a sample of rows, and whether they are all that there is.

    A slow source gives fewer, once they are `enough`.
    """
    head, started = "", time.monotonic()
    for text in texts:
        if not head:
            started = time.monotonic()
        head += text
        lines, waited = head.count("\n") - above, live and time.monotonic() > started + HEAD_TIMEOUT_SECONDS
        full = lines > SAMPLE_ROWS or (lines > 1 and len(head) > LONGEST_HEAD)
        if full or (waited and lines > 0 and head.strip() and enough(head)):
            return head, False
    return head, True


def _detected(head: bytes, report: Report) -> str:
    if (best := from_bytes(head.rstrip(NOT_ASCII), cp_isolation=ENCODINGS).best()) is None:
        raise InputError(
            "this is not text, Parquet or a workbook; if it is text, name its encoding with --encoding"
        )
    if not best.encoding.startswith("utf"):
        report.say(f"the file is read as {best.encoding} (if names look wrong, use --encoding)")
    return best.encoding


def _decoder(encoding: str) -> Callable[[bytes, bool], str]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1

    def decode(chunk: bytes, final: bool) -> str:
        nonlocal line
        try:
            text = decoder.decode(chunk, final)
        except UnicodeError as error:
            line += chunk[: getattr(error, "start", 0)].count(b"\n")
            raise InputError(f"line {line} is not {encoding}; name the encoding with --encoding") from None
        line += text.count("\n")
        return text

    return decode
