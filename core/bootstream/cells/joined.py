"""The sums of an outcome whose exposures and events are all in memory."""

from collections.abc import Sequence
from dataclasses import replace

from bootstream.cells.buckets import Span, Timeline
from bootstream.cells.replay import ReplaySource
from bootstream.cells.source import Replay, Request, Snapshot
from bootstream.events.batch import Events
from bootstream.operators import join_all
from bootstream.schema import Caveat, OutcomeDefinition, Tally


class JoinedSource:
    """A `SumsSource` that joins the two sides once, and sums their rows for each request."""

    replay = None  # the rows cannot be read again under another definition

    def __init__(
        self,
        name: str,
        definition: OutcomeDefinition,
        exposures: Events,
        outcomes: Events,
        warnings: Sequence[Caveat],
        now: int,
    ) -> None:
        """Each side's events come from `transform`, without duplicates.

        `now` is where `last` ends, and says which windows are open. All outcomes share it.
        """
        self.name, self.definition, self._warnings, self._now = name, definition, warnings, now
        rows, counts, _ = join_all(definition.join, exposures, outcomes)
        batch = rows, Tally(counted=len(exposures) + len(outcomes)) + counts
        self._rows = ReplaySource(name, Replay(lambda _: [batch], definition))

    def read(self, request: Request) -> Snapshot:
        def plan(timeline: Timeline) -> list[Span]:
            assert request.plan
            return request.plan(replace(timeline, now=self._now))

        snapshot = self._rows.read(replace(request, plan=request.plan and plan))
        timeline = replace(snapshot.timeline, now=self._now)
        return replace(snapshot, timeline=timeline, warnings=[*self._warnings, *snapshot.warnings])
