"""Hashes by which `load` knows a file again: the same, grown, or changed further on."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from bootstream.files.content import Content
from bootstream.files.formats import detect
from bootstream.files.options import ReadOptions
from bootstream.files.parquet import read_parquet
from bootstream.files.text import Text
from bootstream.files.workbook import Sheet

_HEAD_SIZES = [2**power for power in range(8, 17)]
_TAIL_BYTES = 256
# A JSON array grows in front of its closing bracket.
_CLOSING = re.compile(rb"\s*\][\s}]*\Z")


class Fingerprint:
    """The stem is the part of a file's rows, as text, that stays as it is when rows are added."""

    def __init__(self, content: Content, fields: Sequence[str], options: ReadOptions) -> None:
        self.label = content.label
        whole = hashlib.sha256()
        for block, _ in content.blocks():
            whole.update(block)
        form = detect(content, options)
        self._rows: Callable[[], Iterable[bytes]]
        if form == "xlsx":
            sheet = Sheet(content, fields, options)
            whole.update(sheet.name.encode())
            self._rows = lambda: [sheet.as_text()]
        elif form == "parquet":
            self._rows = lambda: _parquet_rows(content)
        else:
            decoded = Text(content, options.encoding)
            self._rows = lambda: (piece for piece, _ in decoded.pieces())
        self.content = _short(whole)
        """Of the decompressed bytes."""

        stem, size, head, tail = hashlib.sha256(), 0, b"", b""
        for piece in self._rows():
            head += piece[: _HEAD_SIZES[-1] - len(head)]
            text = tail + piece
            stem.update(text[:-_TAIL_BYTES])
            size, tail = size + len(piece), text[-_TAIL_BYTES:]
        kept = _CLOSING.sub(b"", tail) if form == "json" else tail
        stem.update(kept)
        self.stem, self.stem_bytes = _short(stem), size - len(tail) + len(kept)
        self.heads = tuple(_head(head[:size]) for size in _HEAD_SIZES if size <= len(head))
        """Of ever longer beginnings, as far as the file reaches."""
        self._starts = {self.stem_bytes: self.stem}

    def starts(self, sizes: Collection[int]) -> dict[int, str]:
        """The hash of the stem's first bytes, for each of the sizes that it reaches."""
        wanted = sorted({n for n in sizes if n < self.stem_bytes} - self._starts.keys())
        digest, done = hashlib.sha256(), 0
        for piece in self._rows() if wanted else ():
            while wanted and wanted[0] <= done + len(piece):
                size = wanted.pop(0)
                digest.update(piece[: size - done])
                piece, done = piece[size - done :], size
                self._starts[size] = _short(digest)
            if not wanted:
                break
            digest.update(piece)
            done += len(piece)
        return self._starts


def _head(text: bytes) -> str:
    """Empty if it has few distinct rows, as a column of 0 and 1 does: those agree by chance."""
    is_telling = len(set(re.split(rb"\n|\},", text))) > 10
    return _short(hashlib.sha256(text))[:12] if is_telling else ""


def _short(digest: "hashlib._Hash") -> str:
    return digest.hexdigest()[:32]


def _parquet_rows(content: Content) -> Iterator[bytes]:
    for chunk in read_parquet(content, None):
        for part in chunk.frame.iter_slices(10_000):
            if "Binary" in str(part.schema):  # which JSON cannot hold
                yield "".join(f"{row!r}\n" for row in part.iter_rows()).encode()
            else:
                yield part.write_ndjson().encode()
