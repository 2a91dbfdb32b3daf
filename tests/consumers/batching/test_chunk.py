"""A metric that is ahead takes only the rest of a chunk, with the same keys and positions."""

import gc
import weakref

import numpy as np
import pytest

from bootstream.events.transform import transform
from bootstream.schema import Definition
from bootstream_consumers.batching.chunk import Chunk, cut
from bootstream_consumers.decoding import messages, objects
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.sources.reader import MessageBatch

DEFINITION = Definition(value="y")
MESSAGES = Payloads.of(
    [b'{"y": 1}', b'[{"y": 2}, {"y": 3}]', b"[]", b"broken", b'[{"y": 4}, {"y": "x"}]']
)
LAST = Payloads.of([b'{"y": 5}'])


def chunk_from(first):
    """Partition a from offset `first`, a jump in b, and one message in c."""
    offsets = range(first, len(MESSAGES))
    times = 60 * np.array(offsets)
    batches = [
        MessageBatch(
            "a", first, 5, "5", offsets, MESSAGES[first:], 0, times, lambda at: str(first + at + 1)
        ),
        MessageBatch("b", 0, 9, "9"),
        MessageBatch("c", 7, 8, "8", [7], LAST),
    ]
    return Chunk.decode(batches, Decoder(["y"]), lambda partition, offset: f"{partition}@{offset}")


def test_skipping_messages_equals_never_having_read_them():
    for first in range(len(MESSAGES)):
        skipped, unread = chunk_from(0).skip([first, 0, 0]), chunk_from(first)
        (ours, our_rows), (theirs, their_rows) = (
            transform(DEFINITION, each.raw_events()) for each in (skipped, unread)
        )
        for part in ("keys", "numbers", "times"):
            assert getattr(ours, part).tolist() == getattr(theirs, part).tolist()
        assert our_rows.tally() == their_rows.tally()
        for rows in unread.decoded.first_rows:
            assert skipped.positions_after(rows) == unread.positions_after(rows)


def test_positions_follow_the_messages_whose_rows_are_counted():
    chunk = chunk_from(0)
    assert chunk.decoded.first_rows.tolist() == [0, 1, 3, 3, 4, 6, 7]
    assert [chunk.positions_after(rows) for rows in (0, 1, 3, 6, 7)] == [
        {},
        {"a": "1"},
        {"a": "3"},
        {"a": "5", "b": "9"},
        {"a": "5", "b": "9", "c": "8"},
    ]


def test_a_batch_that_is_left_out_moves_no_position_and_adds_no_event():
    chunk = chunk_from(0).skip([None, None, 0])
    events, _ = transform(DEFINITION, chunk.raw_events())
    assert (events.numbers.tolist(), chunk.positions_after(1)) == ([[5]], {"c": "8"})


@pytest.mark.parametrize("max_rows", [1, 2, 3])
def test_a_chunk_that_stops_early_and_the_rest_equal_one_chunk(max_rows, monkeypatch):
    monkeypatch.setattr(objects, "WINDOW_BYTES", 1)
    batches = [
        MessageBatch("a", 0, 5, "5", range(5), MESSAGES, 0, np.arange(5), lambda at: str(at + 1)),
        MessageBatch("b", 0, 9, "9"),
        MessageBatch("c", 7, 8, "8", [7], LAST),
    ]
    decoder, locate = Decoder(["y"]), "{}@{}".format
    with monkeypatch.context() as patch:
        patch.setattr(messages, "MAX_ROWS", max_rows)
        first = Chunk.decode(batches, decoder, locate)
    rest = Chunk.decode(cut(batches, first.messages)[1], decoder, locate)
    whole, *parts = (
        transform(DEFINITION, chunk.raw_events())[0]
        for chunk in (Chunk.decode(batches, decoder, locate), first, rest)
    )
    assert first.positions_after(first.decoded.frame.height)["a"] == str(first.messages)
    for name in ("keys", "numbers", "times"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        assert joined.tolist() == getattr(whole, name).tolist()


def test_a_chunk_is_freed_without_the_cycle_collector():
    gc.disable()
    try:
        chunk = chunk_from(0)
        transform(DEFINITION, raw := chunk.raw_events(), now=0)
        assert chunk.raw_events().shared is raw.shared
        alive = weakref.ref(chunk), weakref.ref(raw.shared)
        del chunk, raw
        assert [each() for each in alive] == [None, None]
    finally:
        gc.enable()
