"""The brackets and commas of JSON text, found one window at a time and with no parsing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bootstream.kernel import Mask
from bootstream_consumers.decoding.buffers import Bytes

# The text that is worked on at once. Split into the shortest lines, it takes about 8 MB.
WINDOW_BYTES = 128 * 2**10

_STEPS = bytes(1 if code in b"[{" else 255 if code in b"]}" else 0 for code in range(256))


class Window(NamedTuple):
    """A part of the text. Each array has an item for each byte, and ignores what is in strings."""

    text: bytes
    depths: NDArray[np.int32]
    """How many arrays and objects are open after the byte."""
    openers: Mask
    commas: Mask


def slices(text: Bytes) -> Iterator[bytes]:
    """The text in consecutive parts of `WINDOW_BYTES`."""
    return (bytes(text[at : at + WINDOW_BYTES]) for at in range(0, len(text), WINDOW_BYTES))


def windows(text: Bytes) -> Iterator[Window]:
    """The structure of any text, valid or not."""
    depth, in_string, escaped = 0, False, False
    for part in slices(text):
        bare = b"_" + part[1:] if escaped else part
        if b"\\" in bare:
            bare = bare.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        codes = np.frombuffer(bare, np.uint8)
        outside = np.logical_xor.accumulate(codes == ord('"')) == in_string
        steps = np.frombuffer(bare.translate(_STEPS), np.int8) * outside
        depths = np.cumsum(steps, dtype=np.int32) + depth
        yield Window(part, depths, steps > 0, (codes == ord(",")) & outside)
        depth, in_string, escaped = int(depths[-1]), not outside[-1], bare.endswith(b"\\")


def depth_of(text: Bytes) -> int:
    """The deepest nesting of arrays and objects."""
    return max((int(window.depths.max()) for window in windows(text)), default=0)


def values_in(text: Bytes) -> int:
    """How many values the arrays and objects hold at all levels. An empty one counts as one."""
    return sum(int(np.count_nonzero(window.openers | window.commas)) for window in windows(text))
