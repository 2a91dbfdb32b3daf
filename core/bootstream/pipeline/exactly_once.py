"""Counting each event exactly once. store/scripts/commit.lua is the other half."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from bootstream.cells import advance, aggregate
from bootstream.events.batch import Events
from bootstream.operators import deduplicate, join, run_operators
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
        horizons = advance(horizons, definition, times[1], int(time.time()))

    # 2. Cut the batch into pieces that each fit one commit. Most batches are one piece.
    for piece in into_pieces(definition, segments, events, horizons):
        moves = {name: Move(positions.get(name), end) for name, end in piece.positions.items()}
        delta = weighted = None
        while True:
            # 3. Leave out the events whose ids are in the entity state, as it is now.
            unique, ids = deduplicate(definition, piece.events, writer.state)
            tally = piece.tally.with_duplicates(piece.events.tallied - unique.tallied)

            # 4. For an outcome, the events change their entities' records. The rows to weight are
            #    then the entities' old ones, to retract, and their new ones.
            rows, join_tally, records = join(definition, unique, writer.state)
            tally += join_tally

            # 5. Weight the rows. A weight depends only on an id or a position, so whoever reads
            #    these events, however often and in whatever batches, gets the same sums. So a retry
            #    with the same rows keeps its sums, and a cell that gets only a few stores the rows.
            if delta is None or rows is not weighted:
                delta, weighted = aggregate(definition, rows, horizons, max_rows(definition)), rows

            # 6. Run the other stateful operators. They come last, to leave other writers the least
            #    time to change their state.
            state = [ids, records, *run_operators(definition, rows, writer.state)]

            # 7. Commit sums, state and positions in one script. It fails unless every partition is
            #    at its move's start, which stops a second writer, a zombie and a repeated commit.
            #    If it fails only because the entity state has changed, go back to step 3.
            with suppress(StateChanged):
                writer.commit(replace(delta, state=state), tally, moves, notices)
                break
        positions |= piece.positions
        notices = None
        yield tally
