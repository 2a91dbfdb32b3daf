"""A text file as UTF-8 with "\\n" line ends, whatever it was saved as."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass

from bootstream.errors import DataError
from bootstream.files.content import Content

MAX_LINE_BYTES = 16 * 2**20  # the limit in docs/inputs.md; bounds the memory for one event

UNDECODED = "[\U0010ff00-\U0010ffff]"
"""Bytes that are not valid in the encoding become these private-use characters. They matter
only if a metric reads the cell that holds them."""
FIRST_UNDECODED = 0x10FF00
_HEAD_BYTES = 4096  # enough to show the zero bytes of UTF-16 and UTF-32, and quick to check
_KEEP_BYTES = "bootstream-keep-bytes"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    undecoded = error.object[error.start : error.end]
    return "".join(chr(FIRST_UNDECODED + byte) for byte in undecoded), error.end


codecs.register_error(_KEEP_BYTES, _keep_bytes)


@dataclass(frozen=True)
class Block:
    """Whole lines of UTF-8 text, with the fraction of the file read by their end."""

    data: bytes
    first_line: int
    progress: float
    is_last: bool = False

    @property
    def has_undecoded(self) -> bool:
        return b"\xf4" in self.data  # the first byte of every `UNDECODED` character


class Text:
    """A byte-order mark overrides `encoding`, which may be meant for another of the files."""

    def __init__(self, content: Content, encoding: str | None) -> None:
        self.label = content.label
        self._content = content
        head = content.head(_HEAD_BYTES)
        marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
        if marked is None and encoding in (None, "utf-16", "utf-32"):
            marked = _detect_wide_encoding(head)
        self._encoding = marked or encoding or "utf-8"

    def pieces(self, size: int | None = None) -> Iterator[tuple[bytes, float]]:
        """The text in pieces that end between characters, each with the fraction read so far."""
        decoder = codecs.getincrementaldecoder(self._encoding)(_KEEP_BYTES)
        held = b""
        try:
            for raw, progress in self._content.blocks(size):
                if self._encoding != "utf-8" or decoder.getstate()[0] or not raw.isascii():
                    # Joined files also have byte-order marks in the middle.
                    raw = decoder.decode(raw).replace("\ufeff", "").encode()
                data = held + raw
                if b"\r" in data:
                    # A line feed may follow in the next piece.
                    cut = len(data) - min(2, len(data) - len(data.rstrip(b"\r")))
                    data, held = _with_line_feeds(data[:cut]), data[cut:]
                yield data, progress
            yield _with_line_feeds(held + decoder.decode(b"", final=True).encode()), 1.0
        except UnicodeError:
            raise DataError(
                f"{self.label} is not {self._encoding} text; name its encoding with --encoding"
            ) from None

    def lines(self) -> Iterator[Block]:
        """The text in blocks of whole lines, each of which ends with a line feed."""
        rest, line = b"", 1
        ready, ready_progress = b"", 0.0
        for piece, progress in self.pieces():
            cut = piece.rfind(b"\n") + 1
            if len(rest) + (piece.find(b"\n") if cut else len(piece)) > MAX_LINE_BYTES:
                line += ready.count(b"\n")
                raise DataError(
                    f"{self.label}, line {line:,}: the line is over the limit "
                    f"of {MAX_LINE_BYTES >> 20} MB; check that the file has one event per line"
                )
            if not cut:
                rest += piece
                continue
            if ready:
                yield Block(ready, line, ready_progress)
                line += ready.count(b"\n")
            ready, ready_progress = b"".join((rest, memoryview(piece)[:cut])), progress
            rest = piece[cut:]
        # DOS programs end a file with Ctrl-Z.
        rest = rest.removesuffix(b"\x1a")
        if last := ready + (rest + b"\n" if rest else b""):
            yield Block(last, line, 1.0, is_last=True)


def _with_line_feeds(data: bytes) -> bytes:
    data = data.replace(b"\r\r\n", b"\n") if b"\r\r" in data else data
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _detect_wide_encoding(head: bytes) -> str | None:
    """UTF-16 and UTF-32 without a byte-order mark are recognized by their zero bytes."""
    zeros = tuple(2 * head[at::4].count(0) > len(head[at::4]) for at in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return patterns.get(zeros)
