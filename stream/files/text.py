"""Bytes in any usual encoding, as whole lines of text."""

from __future__ import annotations

import codecs
import re
import time
from collections.abc import Callable, Iterator
from itertools import chain

from clubchapo import InputError
from stream.files.blocks import SAMPLE_ROWS, Report

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
WESTERN = "cp1252"
CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "cp850"]
# Western text has an accent or a sign here and there. Other scripts, read as Western, give long runs of
# them, or signs that nobody types.
NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[^\x00-\x7fÀ-ÖØ-öø-ÿŒœŠšŽžµ°²³€£¥§±×·ªº–—‘’“”«»…‰®©™\xa0]")
ESCAPED = re.compile("[\udc80-\udcff]")  # how `surrogateescape` keeps a byte that is not UTF-8
DECODED = re.compile("[^\x00-\x7f\udc80-\udcff]")
GUESS_BYTES = 2**14
LONGEST_LINE, LONGEST_JSON_LINE = 2**24, 2**28  # characters; a whole JSON document may be one line
LONGEST_HEAD = 2**24
PATIENCE_SECONDS = 1.0  # how long a live source's first rows wait for more to judge the layout by


def read_text(head: bytes, chunks: Iterator[bytes], encoding: str | None, report: Report) -> Iterator[str]:
    """Pieces of text that each end with a line feed, or are empty where a live source pauses."""
    encoding = encoding or _wide_encoding(head)
    decode = _declared(encoding) if encoding else _Guesser(report).decode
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
        lines, waited = head.count("\n") - above, live and time.monotonic() > started + PATIENCE_SECONDS
        full = lines > SAMPLE_ROWS or (lines > 1 and len(head) > LONGEST_HEAD)
        if full or (waited and lines > 0 and head.strip() and enough(head)):
            return head, False
    return head, True


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in others:
            return encoding
    if head[:GUESS_BYTES].translate(None, bytes(range(9, 256))).strip(b"\0") or head.startswith(b"\0"):
        raise InputError(
            "this is not text, Parquet or a workbook; if it is text, name its encoding with --encoding"
        )
    return None


def _declared(encoding: str) -> Callable[[bytes, bool], str]:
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


class _Guesser:
    """UTF-8 until a byte says otherwise. A code page may first show itself far into a file."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._decoder: codecs.IncrementalDecoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        self._line = 1
        self._proven = self._warned = False

    def decode(self, chunk: bytes, final: bool) -> str:
        text = self._decoder.decode(chunk, final)
        if not text.isascii():
            text = self._mend(text, final)
        self._line += text.count("\n")
        return text

    def _mend(self, text: str, final: bool) -> str:
        stray = ESCAPED.search(text)
        if stray is None:
            self._proven = True
            return text
        line = self._line + text.count("\n", 0, stray.start())
        if self._proven or len(DECODED.findall(text)) > 2 * len(ESCAPED.findall(text)):
            self._warn(f"line {line} has a byte that is not UTF-8; such bytes are read as {WESTERN}")
            return ESCAPED.sub(lambda byte: _bytes(byte[0]).decode(WESTERN, "replace"), text)
        data = _bytes(text) + self._decoder.getstate()[0]
        encoding = _code_page(data)
        self._warn(f"line {line} is not UTF-8, so the file is read as {encoding}")
        self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        return self._decoder.decode(data, final)

    def _warn(self, words: str) -> None:
        if not self._warned:
            self._report.say(f"{words} (if names look wrong, use --encoding)")
        self._warned = True


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits and separators say nothing about a language, and would drown the few words there are.
    words = dict.fromkeys(word for word in re.split(rb"[\n\r\t,;]", data) if not word.isascii())
    sample = b"\n".join(words)[:GUESS_BYTES]
    if not NOT_WESTERN.search(sample.decode(WESTERN, "replace")):
        return WESTERN
    matches = from_bytes(sample, cp_isolation=CODE_PAGES)
    return next((match.encoding for match in matches if not _misread(match.encoding, str(match))), WESTERN)


def _misread(encoding: str, text: str) -> bool:
    """Chinese read as Japanese is full of half-width kana, and read as Korean, of Chinese characters."""
    telltale = {"cp932": "[\uff61-\uff9f]", "cp949": "[\u4e00-\u9fff]"}.get(encoding)
    return telltale is not None and re.search(telltale, text) is not None
