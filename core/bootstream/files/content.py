"""A file's bytes: decompressed, and readable any number of times, even from a pipe."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

import zstandard

from bootstream.errors import MAX_QUOTED, DataError, nearest, quoted

BLOCK_BYTES = 4 * 2**20  # trades memory against the overhead of each chunk


def name_of(path: str | os.PathLike[str]) -> str:
    """A name that can be printed and sent as JSON, even if the file's own is not UTF-8."""
    return "standard input" if path == "-" else os.fsencode(path).decode(errors="replace")


class Content:
    """The bytes that the file had when it was opened: what is appended later is not seen."""

    def __init__(self, path: str | os.PathLike[str], stack: ExitStack) -> None:
        """A path of "-" is standard input. `stack` closes the file and removes temporary copies."""
        self._stack = stack
        self._lock = threading.Lock()
        self.name = name_of(path)
        self.label = self.name if path == "-" else quoted(self.name[-MAX_QUOTED:])
        """The name as a message shows it. Of a long path, that is the end."""
        try:
            self._file = self._open(path)
        except OSError as error:
            raise DataError(f"cannot read {self.label}: {_describe(error, path)}") from None
        self._size = os.fstat(self._file.fileno()).st_size

    def blocks(self, size: int | None = None) -> Iterator[tuple[bytes, float]]:
        """The bytes from the start, in blocks, each with the fraction read. Raises `DataError`."""
        raw = _Cursor(self._file, self._lock, self._size)
        try:
            stream = _decompressed(io.BufferedReader(raw))
            while block := stream.read(size or BLOCK_BYTES):
                yield block, raw.position / self._size
        except (EOFError, OSError, lzma.LZMAError, zlib.error, zstandard.ZstdError) as error:
            raise DataError(
                f"{self.label} is truncated or damaged ({error}); copy or download it again"
            ) from None

    def head(self, size: int) -> bytes:
        """The first `size` bytes, or all of a shorter file."""
        return next(self.blocks(size), (b"", 0.0))[0]

    @cached_property
    def seekable_path(self) -> str:
        """A path that holds the decompressed bytes, for readers that seek."""
        if self.head(8) == _Cursor(self._file, self._lock, self._size).read(8):
            return str(Path(self._file.name).absolute())
        return self._temporary_copy(block for block, _ in self.blocks()).name

    def _open(self, path: str | os.PathLike[str]) -> IO[bytes]:
        if path == "-":
            file: IO[bytes] = sys.stdin.buffer
        else:
            file = self._stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
            if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                return file
        return self._temporary_copy(iter(partial(file.read, BLOCK_BYTES), b""))

    def _temporary_copy(self, blocks: Iterable[bytes]) -> IO[bytes]:
        # Windows cannot open a `NamedTemporaryFile` again by its name, as `seekable_path` needs.
        folder = tempfile.TemporaryDirectory(prefix="bootstream-", ignore_cleanup_errors=True)
        path = Path(self._stack.enter_context(folder), "copy")
        copy = self._stack.enter_context(path.open("w+b"))
        copy.writelines(blocks)
        copy.flush()
        return copy


class _Cursor(io.RawIOBase):
    """An independent offset in a shared file, so that one reader can read ahead of another."""

    def __init__(self, file: IO[bytes], lock: threading.Lock, size: int) -> None:
        """All cursors of a file share `lock`."""
        self._file = io.FileIO(file.fileno(), closefd=False)
        self._lock, self._size = lock, size
        self.position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        wanted = memoryview(buffer)[: self._size - self.position]
        with self._lock:  # Windows has no call that reads at an offset.
            self._file.seek(self.position)
            count = self._file.readinto(wanted)
        if len(wanted) and not count:
            raise EOFError("it shrank while it was read")
        self.position += count
        return count


class _Zstd(io.RawIOBase):
    """A zstd stream that detects truncation, which zstandard's own stream reader does not."""

    # A frame can grow 32,000-fold, and the decompressor has no limit on its output.
    _STEP_BYTES = 4096

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source
        self._frame: Any = None
        self._unread = b""
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            if not (data := self._unread or self._source.read(self._STEP_BYTES)):
                if self._frame is not None:
                    raise EOFError("its last zstd frame is incomplete")
                return 0
            if self._frame is None:
                self._frame = zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj()
            self._ready, self._unread = memoryview(self._frame.decompress(data)), b""
            if self._frame.eof:
                self._unread, self._frame = self._frame.unused_data, None
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count


def _decompressed(stream: "io.BufferedReader[_Cursor]") -> io.BufferedIOBase:
    magic = stream.peek(10)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", magic):
        return io.BufferedReader(_Zstd(stream))
    if re.match(rb"BZh[1-9]1AY&SY", magic):
        return bz2.BZ2File(stream)
    if magic.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(stream)
    return stream


def _describe(error: OSError, path: str | os.PathLike[str]) -> str:
    if os.path.isdir(path):  # noqa: PTH112 (Windows reports a folder as a `PermissionError`)
        return "it is a folder; name the files in it"
    if isinstance(error, FileNotFoundError):
        siblings = [other.name for other in Path(path).parent.glob("[!.]*.*")]
        return f"there is no such file{nearest(Path(path).name, siblings)}"
    return (error.strerror or str(error)).lower()
