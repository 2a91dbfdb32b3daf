"""Which group is compared with which."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

from bootstream.cells import split_pair
from bootstream.errors import UsageError, quoted, suggestion
from bootstream.schema import OTHER, Caveat, Definition, Group, as_text, sort_key

_USUAL_BASELINES = ("control", "baseline")


def comparing_by(definition: Definition, by: Sequence[str], baseline: Sequence[str]) -> list[str]:
    """The fields to split by: those given, else those of the baseline, else the metric's first."""
    named = [pair[0] for item in baseline if (pair := split_pair(item, definition.group_by))]
    if fields := list(by or named or definition.group_by[:1]):
        return fields
    raise UsageError("a comparison needs groups; name a field with by, and in a metric's group_by")


@dataclass(frozen=True)
class Arms:
    """The baseline fixes some of the `by` fields. Groups are compared within all the others."""

    baseline: dict[int, str | None]
    """By the field's place in `by`."""
    place: int
    """Where in `by` the field that names the arms stands."""
    groups: list[Group]
    warnings: list[Caveat]

    @classmethod
    def among(
        cls,
        groups: Collection[Group],
        by: Sequence[str],
        baseline: Sequence[str],
        planned: Collection[str | None] = (),
    ) -> Self:
        """`planned` are arms that get a row even when they have no events."""
        fixed: dict[int, str | None] = {}
        for item in baseline:
            name, value = split_pair(item, by) or (by[0], as_text(item))
            if fixed.setdefault(by.index(name), value) != value:
                raise UsageError(f"baseline gives {quoted(name)} two values; keep one")
        if not fixed:
            present = sorted(
                {group[:1] for group in groups} | {(a,) for a in planned}, key=sort_key
            )
            usual = [arm for arm in present if (arm[0] or "").casefold() in _USUAL_BASELINES]
            fixed[0] = (usual or present or [(None,)])[0][0]
        warnings = []
        for place, value in fixed.items():
            seen = [group[place] for group in groups]
            if seen and value not in seen:
                fix = suggestion(value or "", filter(None, seen))
                message = f"No event has {by[place]} {quoted(value or '')}{fix}"
                warnings.append(Caveat(code="no_such_group", message=message))

        place = min(fixed, key=lambda at: (fixed[at] not in planned, at))
        templates = [group for group in groups if OTHER not in group] or [(None,)] * (len(by) == 1)
        added = {_with(group, {place: arm}) for group in templates for arm in planned}
        return cls(fixed, place, sorted({*groups, *added}, key=sort_key), warnings)

    def baseline_of(self, group: Group) -> Group:
        return _with(group, self.baseline)

    def pairs(self) -> list[tuple[Group, Group]]:
        """Each group but the baselines, with its baseline."""
        every = ((group, self.baseline_of(group)) for group in self.groups)
        return [(group, baseline) for group, baseline in every if group != baseline]


def _with(group: Group, values: dict[int, str | None]) -> Group:
    return tuple(values.get(place, value) for place, value in enumerate(group))
