"""The stored hashes by which `load` recognizes a file as unchanged, appended to, or edited."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from bootstream.files.content import Content
from bootstream.files.formats import detect
from bootstream.files.options import ReadOptions
from bootstream.files.parquet import read_parquet
from bootstream.files.text import Text
from bootstream.files.workbook import Sheet

# docs/inputs.md states the head sizes and the number of rows. Fewer rows could match by chance.
_HEAD_SIZES, _FEW_ROWS = [2**power for power in range(8, 17)], 10
_TAIL_BYTES = 256  # room for the closing brackets and their indentation
# Hexadecimal digits that are stored of a whole file's hash, and of a head's.
_DIGITS, _HEAD_DIGITS = 32, 12
_PARQUET_ROWS = 10_000  # are made into text at a time, which bounds memory
# A JSON array grows in front of its closing bracket.
_CLOSING = re.compile(rb"\s*\][\s}]*\Z")


class Fingerprint:
    """A file's hashes. Its stem is the prefix of its text that appending rows does not change."""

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
        """The hash of the decompressed bytes."""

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
        """The hashes of prefixes that double in length, as far as the file reaches."""
        self._prefixes = {self.stem_bytes: self.stem}

    def prefix_hashes(self, sizes: Collection[int]) -> dict[int, str]:
        """The hash of the stem's first bytes, for each size that it reaches. Reads the file."""
        wanted = sorted({n for n in sizes if n < self.stem_bytes} - self._prefixes.keys())
        digest, done = hashlib.sha256(), 0
        for piece in self._rows() if wanted else ():
            while wanted and wanted[0] <= done + len(piece):
                size = wanted.pop(0)
                digest.update(piece[: size - done])
                piece, done = piece[size - done :], size
                self._prefixes[size] = _short(digest)
            if not wanted:
                break
            digest.update(piece)
            done += len(piece)
        return self._prefixes


def _head(text: bytes) -> str:
    """A short hash, or "" if the text has few distinct rows, as a column of 0 and 1 does."""
    is_distinctive = len(set(re.split(rb"\n|\},", text))) > _FEW_ROWS
    return _short(hashlib.sha256(text))[:_HEAD_DIGITS] if is_distinctive else ""


def _short(digest: "hashlib._Hash") -> str:
    return digest.hexdigest()[:_DIGITS]


def _parquet_rows(content: Content) -> Iterator[bytes]:
    for chunk in read_parquet(content, None):
        for part in chunk.frame.iter_slices(_PARQUET_ROWS):
            if "Binary" in str(part.schema):  # which JSON cannot hold
                yield "".join(f"{row!r}\n" for row in part.iter_rows()).encode()
            else:
                yield part.write_ndjson().encode()
