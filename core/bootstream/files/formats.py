"""Detection of a file's format from its content: a name can be wrong, and a pipe has none."""

import re

from bootstream.errors import DataError
from bootstream.files.content import Content
from bootstream.files.options import Format, ReadOptions
from bootstream.files.text import Text

# The sample: enough that a few broken lines do not decide the format, and still quick to check.
_HEAD_BYTES, _HEAD_LINES = 2**18, 200
_BINARY_HEAD = 1024  # characters that are searched for control codes; binary data shows one early
_SIGNATURES: dict[bytes, Format] = {
    b"PAR1\x15": "parquet",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xlsx",
}


def detect(content: Content, options: ReadOptions) -> Format:
    """The format in `options`, or else the detected one. Raises `DataError` if unsupported."""
    if options.file_format:
        return options.file_format
    start = content.head(8)
    for signature, found in _SIGNATURES.items():
        if start.startswith(signature):
            return found
    head = next(Text(content, options.encoding).pieces(_HEAD_BYTES))[0].decode().strip()
    # Skip comments and code fences. They are invalid, but the right reader gives the best error.
    head = re.sub(r"\A((//|/\*|```).*\n\s*)+", "", head)
    lines = [line for line in head.split("\n", _HEAD_LINES)[:_HEAD_LINES] if line.strip()]
    objects = sum(1 for line in lines if re.fullmatch(r'\{\s*("[^"]*"\s*:.*)?\}\s*', line))
    mostly_objects = 2 * objects > len(lines)
    if len(lines) > 1 and head[0] == "{" and lines[0].strip() != "{":
        opens_array = lines[0].rstrip().endswith("[")
        if (mostly_objects and not opens_array) or (objects and lines[0].rstrip().endswith("}")):
            return "jsonl"
    if re.match(r'\{\s*("|\}|$)|\[\s*([{\]]|$|(null|true|false|-?[0-9.]+|"[^"]*")\s*,)', head):
        return "json"
    if mostly_objects:
        return "jsonl"
    # NUL alone proves nothing: fixed-width exports pad with it.
    is_binary = "\0" in head[:_BINARY_HEAD] and re.search(
        "[\x01-\x08\x0e-\x1a]", head[:_BINARY_HEAD]
    )
    if is_binary or start.startswith((b"%PDF", b"<?xml", b"<!DOC", b"<html", b"PAR1")):
        raise DataError(
            f"{content.label} is not CSV, JSON, JSON Lines, Parquet or xlsx, or it is damaged; "
            "save it as one of these, or name its format with --file-format"
        )
    return "csv"
