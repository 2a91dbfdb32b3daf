"""Add a file to a live metric, once.

1. Hash the file. If the metric has it, stop.
2. Read it through without committing, so that a cell with two readings stops the load while the
   metric is untouched.
3. Commit it chunk by chunk, each with the count of rows done. An interrupted load, or one that
   another has overtaken, goes on from the stored count.
"""

import time
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from bootstream.backfill import ledger
from bootstream.backfill.fingerprints import Fingerprint
from bootstream.errors import DataError
from bootstream.events.transform import transform
from bootstream.files.chunks import Chunk
from bootstream.files.content import Content
from bootstream.files.options import ReadOptions
from bootstream.files.reader import Progress, StrPath, read_chunks, require_fields
from bootstream.pipeline import Segment, commit_segments
from bootstream.schema import Tally
from bootstream.store import PositionMoved, Writer

_CHECKING_SHARE = 0.2


@dataclass(frozen=True)
class Loaded:
    tally: Tally
    """Of the rows that this call added."""
    skipped: int = 0
    """How many rows the metric had already."""
    resumed: bool = False
    """An earlier load, or one running beside this one, did a part."""
    grown: bool = False
    """The metric had a shorter version of the file, and the rest was added."""
    already_loaded: bool = False


def load(
    writer: Writer,
    path: StrPath,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Loaded:
    """Raises `DataError` before anything is added. After a `StoreError`, call it again."""
    options = options or ReadOptions()
    report = progress or (lambda share: None)
    with ExitStack() as stack:
        content = Content(path, stack)
        file = Fingerprint(content, writer.definition.fields, options)
        if (rows := ledger.is_loaded(writer.positions(), file)) is not None:
            loaded = Loaded(Tally(), rows, already_loaded=True)
        else:
            loaded = _Load(writer, content, file, options, report).run()
    report(1.0)
    return loaded


class _Load:
    def __init__(
        self,
        writer: Writer,
        content: Content,
        file: Fingerprint,
        options: ReadOptions,
        report: Progress,
    ) -> None:
        self._writer = writer
        self._label = content.label
        self._file = file
        self._report = report
        self._chunks = partial(read_chunks, content, writer.definition, options)
        self._rows = self._checked_rows()
        self._plan = self._planned()
        self._tally = Tally()

    def run(self) -> Loaded:
        grown = self._plan.grown
        while not self._plan.is_complete:
            self._commit_the_rest()
        skipped = max(0, self._rows - self._tally.read)
        partly = 0 < skipped < self._rows
        already_loaded = 0 < skipped == self._rows
        return Loaded(self._tally, skipped, partly and not grown, partly and grown, already_loaded)

    def _planned(self) -> ledger.Plan:
        return ledger.plan(self._writer.positions(), self._file, self._rows, self._label)

    def _checked_rows(self) -> int:
        rows, tally, last = 0, Tally(), None
        for last in self._chunks():
            if not tally.counted + tally.filtered:
                raw = last.raw_events(rows)
                tally += transform(self._writer.definition, raw, now=time.time())[1].tally()
            rows += len(last)
            self._report(_CHECKING_SHARE * last.progress)
        require_fields(self._writer.definition, last.absent if last else {}, self._label)
        # Committing these would mark the file as loaded, and bar a second try with other flags.
        if rows and not tally.counted + tally.filtered:
            first = tally.reject_examples[0]
            raise DataError(
                f"{self._label}: all {rows:,} rows are rejected, the first ({first.position}) as "
                f"{f'{first.reason} {first.detail}'.strip()}; nothing was loaded. "
                "Check the metric's fields against the file"
            )
        return rows

    def _commit_the_rest(self) -> None:
        """Returns early if the stored position falls behind the chunk at hand, as in a failover."""
        first = 0
        for chunk in self._chunks():
            while (start := self._plan.entry.done - first) < len(chunk):
                if start < 0 or self._plan.is_complete:
                    return
                self._commit(chunk.skip(start))
            first += len(chunk)
            self._report(_CHECKING_SHARE + (1 - _CHECKING_SHARE) * chunk.progress)
        if first != self._rows:
            raise DataError(f"{self._label} was rewritten while it was loaded; load it again")

    def _commit(self, chunk: Chunk) -> None:
        plan, done = self._plan, self._plan.entry.done
        raw = chunk.raw_events(done, origin=self._file.content)
        segment = Segment(self._writer.definition, raw, lambda rows: plan.positions(done + rows))
        try:
            for tally in commit_segments(self._writer, plan.stored, [segment]):
                self._tally += tally
            self._plan = plan.after(done + len(chunk))
        except PositionMoved:
            self._plan = self._planned()
