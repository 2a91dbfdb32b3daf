"""Counting each event exactly once. store/scripts/commit.lua is the other half."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from bootstream.cells import advance, aggregate
from bootstream.events.batch import Events
from bootstream.operators import operators_of
from bootstream.pipeline.segment import Positions, Segment
from bootstream.pipeline.split import into_pieces
from bootstream.schema import Tally
from bootstream.store import Move, StateChanged, Writer
from bootstream.sums.rows import max_rows


def commit_segments(
    writer: Writer,
    starts: Positions,
    segments: Sequence[Segment],
    notices: Mapping[str, str | None] | None = None,
) -> Iterator[Tally]:
    """Add one or more segments that were read from `starts`, and yield each commit's tally.

    The caller follows one rule: after any error, or a restart, it resumes from
    `writer.positions()`. Sums and positions change together, so those positions say exactly which
    events are counted. Blocks, and raises `PositionMoved`, `MetricDropped` or `StoreError`.
    """
    definition, positions = writer.definition, dict(starts)

    # 1. Decide which cells the events go to: the groups that are admitted, the buckets still kept.
    events = writer.admit(Events.concatenate([segment.events for segment in segments]))
    horizons = writer.horizons
    if times := events.time_range():
        horizons = advance(horizons, definition.retention, times[1], int(time.time()))

    # 2. Cut the batch into pieces that each fit one commit. Most batches are one piece.
    for piece in into_pieces(definition, segments, events, horizons):
        # 3. Weight the events. A weight depends only on an id or a position, so whoever reads
        #    these events, however often and in whatever batches, gets the same sums. For
        #    the same reason, a cell that gets only a few can take their rows, to weight later.
        delta = aggregate(definition, piece.events, horizons, max_rows(definition))
        moves = {name: Move(positions.get(name), end) for name, end in piece.positions.items()}
        operators = operators_of(definition).values() if len(piece.events) else ()
        while True:
            # 4. Run the stateful operators on the entity state as it is now. This comes last, to
            #    leave other writers the least time to change that state.
            state = [operator(definition, piece.events, writer.state) for operator in operators]

            # 5. Commit sums, state and positions in one script. It fails unless every partition is
            #    at its move's start, which stops a second writer, a zombie and a repeated commit.
            try:
                writer.commit(replace(delta, state=state), piece.tally, moves, notices)
                break
            except StateChanged:
                continue
        positions |= piece.positions
        notices = None
        yield piece.tally
