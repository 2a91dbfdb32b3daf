"""Warnings for an outcome that has not read the same exposures as the experiment's others."""

from collections.abc import Iterator, Mapping, Sequence

from bootstream.cells import SumsSource
from bootstream.questions.cohorts import exposed_before
from bootstream.results import Status
from bootstream.schema import Caveat, iso
from bootstream.schema.tally_warnings import NOTABLE_SHARE

# Outcomes are read one after another, and their commits differ a little, so their sizes do too.
_UNEVEN_SHARE, _UNEVEN_ENTITIES = 0.05, 100


def uneven_warnings(
    sources: Sequence[SumsSource], sizes: Mapping[str, int], statuses: Sequence[Status]
) -> list[Caveat]:
    """At most one for each outcome, after its name. `sizes` are by name. May read the sources."""
    found: dict[str | None, Caveat] = {}
    for name, caveat in (*_not_read(statuses), *_smaller(sizes), *_started_late(sources, statuses)):
        found.setdefault(name, Caveat(code=caveat.code, message=f"{name}: {caveat.message}"))
    return list(found.values())


_Findings = Iterator[tuple[str | None, Caveat]]


def _behind(message: str) -> Caveat:
    return Caveat(code="outcome_behind", message=message)


def _not_read(statuses: Sequence[Status]) -> _Findings:
    for status in statuses:
        name = status.definition.value
        yield from ((name, each) for each in status.warnings if each.code == "definition_conflict")
        if status.stale and not all(other.stale for other in statuses):
            message = (
                "It is not being read, though other outcomes are. One of its sources has no "
                "consumer, or it is no longer in the settings."
            )
            yield name, _behind(message)


def _smaller(sizes: Mapping[str, int]) -> _Findings:
    most = max(sizes.values())
    for name, size in sizes.items():
        if size < most - max(_UNEVEN_SHARE * most, _UNEVEN_ENTITIES):
            message = (
                f"It has {size:,} of the {most:,} entities. It is still reading, or was added "
                "after its source had dropped some exposures."
            )
            yield name, _behind(message)


def _started_late(sources: Sequence[SumsSource], statuses: Sequence[Status]) -> _Findings:
    """Returning entities bring such an outcome to the others' size, but with wrong windows."""
    starts = [(int(at.timestamp()), each) for each in statuses if (at := each.oldest_event)]
    if not starts:
        return
    earliest, first = min(starts, key=lambda pair: pair[0])
    source = next(source for source in sources if source.name == first.name)
    for start, status in starts:
        missed = exposed_before(source, start) if start > earliest else 0
        if missed > NOTABLE_SHARE * (first.entities or 0):
            message = (
                f"It has no exposure before {iso(start)}, when {missed:,} entities had been "
                "exposed. If it was added later, it takes their next exposure for their first, "
                "which can hide an effect."
            )
            yield status.definition.value, _behind(message)
