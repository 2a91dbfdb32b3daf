"""A batch is cut into the fewest commits that fit, and the pieces add up to the batch."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.events.batch import NO_TIME, Events
from bootstream.events.raw import RawEvents
from bootstream.pipeline import Segment, split
from bootstream.schema import Definition
from bootstream.sums import Moments

DAY = 86_400
DEFINITION = Definition(
    value="y", group_by="g", filter={"keep": True}, replicates=20, retention={"minute": "5m"}
)
DENSE_BYTES, ROW_BYTES = 8 * (3 + 3 * 21), 16  # from docs/format.md
MAX_ROWS = 2
EVENT = st.fixed_dictionaries(
    {
        "y": st.sampled_from([1.0, 1.0, 1.0, None]),
        "g": st.sampled_from("abc"),
        "keep": st.sampled_from([True, True, True, False]),
        "t": st.sampled_from([NO_TIME, 0, 60, 3_600, DAY, DAY + 59, DAY + 60, DAY + 7_200]),
    }
)
SEGMENT = st.lists(st.lists(EVENT, max_size=3), max_size=6)
HORIZONS = {"minute": DAY, "hour": 3_600, "day": 0}


def cells_of(rows):
    counted = [row for row in rows if row["keep"] and row["y"]]
    cells = Counter(("all", row["g"]) for row in counted)
    for tier, width in (("minute", 60), ("hour", 3_600), ("day", DAY)):
        cells.update((tier, r["t"] // width, r["g"]) for r in counted if r["t"] >= HORIZONS[tier])
    return cells


def cost_of(rows, batch):
    sizes = [cells_of(batch)[cell] for cell in cells_of(rows)]
    return sum(100 + (DENSE_BYTES if n > MAX_ROWS else n * ROW_BYTES) for n in sizes)


def segment_of(messages, first):
    rows = [row for message in messages for row in message]
    frame = pl.DataFrame(rows, {"y": pl.Float64, "g": pl.String, "keep": pl.Boolean, "t": pl.Int64})
    raw = replace(RawEvents.numbered(frame, first), times=frame["t"].to_numpy())
    boundaries = np.cumsum([0, *map(len, messages)])
    return Segment(DEFINITION, raw, lambda count: {"p": str(first + count)}, boundaries)


@given(st.lists(SEGMENT, min_size=1, max_size=3), st.integers(1, 5000))
def test_each_piece_is_the_longest_sequence_of_whole_messages_that_fits(parts, limit):
    segments, rows, ends = [], [], [0]
    for messages in parts:
        segments.append(segment_of(messages, len(rows)))
        for message in filter(None, messages):
            rows += message
            ends.append(len(rows))
    events = Events.concatenate([segment.events for segment in segments])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(split, "MAX_COMMIT_BYTES", limit)
        patch.setattr(split, "CELL_COST", 100)
        patch.setattr(Moments, "worth_rows", MAX_ROWS)
        pieces = list(split.into_pieces(DEFINITION, segments, events, HORIZONS))

    start = 0
    for piece in pieces:
        later = [end for end in ends if end > start] or [start]
        fitting = [end for end in later if cost_of(rows[start:end], rows) <= limit]
        stop = max(fitting, default=later[0])
        assert piece.positions == {"p": str(stop)}
        kept = {at: row for at, row in enumerate(rows[start:stop], start) if row["keep"]}
        assert piece.events.times.tolist() == [row["t"] for row in kept.values() if row["y"]]
        assert (piece.tally.read, piece.tally.filtered) == (stop - start, stop - start - len(kept))
        rejected = [f"row {at}" for at, row in kept.items() if not row["y"]]
        assert [each.position for each in piece.tally.reject_examples] == rejected[:20]
        start = stop
    assert start == len(rows)
