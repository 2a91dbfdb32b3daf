import hiredis
import pytest
from hypothesis import given
from hypothesis import strategies as st
from redis import ConnectionPool

from bootstream.store import piecewise
from bootstream.store.piecewise import PIECE_BYTES, PiecewisePacker

PACKER = PiecewisePacker(ConnectionPool().get_encoder().encode)
ARGUMENTS = st.binary(max_size=9) | st.text(max_size=9) | st.integers() | st.floats()


@given(st.lists(ARGUMENTS, max_size=8), st.integers(1, 30))
def test_the_pieces_make_the_request_that_hiredis_makes(arguments, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(piecewise, "PIECE_BYTES", size)
        sent = b"".join(PACKER.pack("CONFIG GET", memoryview(b"view"), *arguments))
    assert sent == hiredis.pack_command(("CONFIG", "GET", b"view", *arguments))


def test_a_large_request_is_never_copied_whole():
    large = bytes(3 * PIECE_BYTES)
    pieces = list(PACKER.pack("EVAL", *[bytes(24_000)] * 500, large))
    assert any(piece is large for piece in pieces)
    assert max(len(piece) for piece in pieces if piece is not large) < 1.01 * PIECE_BYTES
