"""Add a file to a live metric, once.

1. Hash the file. If the metric has it, stop.
2. Validate the whole file, so that an ambiguous cell stops the load before the metric changes.
3. Commit it chunk by chunk, each with the count of rows done. An interrupted load, or one that
   another has overtaken, resumes from the stored count.
"""

import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from bootstream.backfill import ledger
from bootstream.backfill.fingerprints import Fingerprint
from bootstream.errors import DataError
from bootstream.events.transform import transform
from bootstream.files.chunks import Chunk, Reader
from bootstream.files.content import Content
from bootstream.files.options import ReadOptions
from bootstream.files.reader import Progress, StrPath, read_chunks, require_fields
from bootstream.pipeline import Segment, commit_segments
from bootstream.schema import Definition, Tally
from bootstream.store import PositionMoved, Writer

_VALIDATION_SHARE = 0.2  # of the progress bar; a rough estimate


@dataclass(frozen=True)
class Loaded:
    """The `tally` of the rows that a load added, and how many it `skipped` as already loaded."""

    tally: Tally
    skipped: int = 0
    resumed: bool = False
    """An earlier or a concurrent load added some of the rows."""
    grown: bool = False
    """The metric had a shorter version of the file, and the rest was added."""
    already_loaded: bool = False


def load(
    writer: Writer,
    path: StrPath,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Loaded:
    """Block until the file is loaded. Raises `DataError`, or `StoreError`: retry to resume."""
    options = options or ReadOptions()
    report = progress or (lambda fraction: None)
    with ExitStack() as stack:
        content = Content(path, stack)
        file = Fingerprint(content, writer.definition.inputs, options)
        if (rows := ledger.loaded_rows(writer.positions(), file)) is not None:
            loaded = Loaded(Tally(), rows, already_loaded=True)
        else:
            read = partial(read_chunks, content, writer.definition, options)
            rows = _validate(read(), writer.definition, content.label, report)
            loaded = _commit(writer, read, file, rows, report)
        writer.maintain(finish=True)
    report(1.0)
    return loaded


def _validate(chunks: Iterable[Chunk], definition: Definition, label: str, report: Progress) -> int:
    """Read the whole file without committing, and return its number of rows."""
    rows, tally, last = 0, Tally(), None
    for last in chunks:
        if not tally.counted + tally.filtered:
            tally += transform(definition, last.raw_events(rows), now=time.time())[1].tally()
        rows += len(last)
        report(_VALIDATION_SHARE * last.progress)
    require_fields(definition, last.absent if last else {}, label)
    # Committing these would mark the file as loaded, and prevent a retry with other flags.
    if rows and not tally.counted + tally.filtered:
        first = tally.reject_examples[0]
        raise DataError(
            f"{label}: all {rows:,} rows are rejected, the first ({first.position}) as "
            f"{f'{first.reason} {first.detail}'.strip()}; nothing was loaded. "
            "Check the metric's fields against the file"
        )
    return rows


def _commit(writer: Writer, read: Reader, file: Fingerprint, rows: int, report: Progress) -> Loaded:
    """Commit the rows that the metric does not have yet."""
    plan = ledger.plan(writer.positions(), file, rows)
    grown, tally = plan.grown, Tally()
    while not plan.is_complete:
        first = 0
        for chunk in read():
            while first <= (done := plan.entry.done) < first + len(chunk) and not plan.is_complete:
                raw = chunk.skip(done - first).raw_events(done, origin=file.content)
                segment = Segment(writer.definition, raw, plan.positions_after)
                try:
                    for committed in commit_segments(writer, plan.stored, [segment]):
                        tally += committed
                    plan = plan.after(len(segment))
                except PositionMoved:
                    plan = ledger.plan(writer.positions(), file, rows)
            first += len(chunk)
            if done < first:
                break  # the position moved back, as in a failover, or a longer file took over
            report(_VALIDATION_SHARE + (1 - _VALIDATION_SHARE) * chunk.progress)
        else:
            if first != rows:
                raise DataError(f"{file.label} was rewritten while it was loaded; load it again")
    skipped = max(0, rows - tally.read)
    partly = 0 < skipped < rows
    return Loaded(tally, skipped, partly and not grown, partly and grown, 0 < skipped == rows)
