"""Which group is compared with which."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from bootstream.cells import Selection, split_pair
from bootstream.errors import UsageError, quoted, suggestion
from bootstream.schema import OTHER, Caveat, Definition, Group, as_text, sort_key, spelled_as

_USUAL_BASELINES = ("control", "baseline")


def arm_fields(definition: Definition, by: Sequence[str], baseline: Sequence[str]) -> list[str]:
    """The fields to split by: `by`, else the baseline's, else the first. Raises `UsageError`."""
    named = [pair[0] for item in baseline if (pair := split_pair(item, definition.group_by))]
    if fields := list(by or named or definition.group_by[:1]):
        return fields
    raise UsageError("a comparison needs groups; name a field with by, and in a metric's group_by")


class Arms(NamedTuple):
    """The comparisons that a question makes."""

    pairs: list[tuple[Group, Group]]
    """Each group but the baselines, with its baseline."""
    field: str
    """The field of `by` whose values name the arms."""
    warnings: list[Caveat]


def with_themselves(groups: Collection[Group]) -> Arms:
    """For a comparison of windows, in which each group is its own baseline."""
    return Arms([(group, group) for group in groups], "", [])


def pair_arms(
    groups: Collection[Group],
    selection: Selection,
    baseline: Sequence[str],
    planned: Collection[str | None] = (),
) -> Arms:
    """Pair each group with the one that has the `baseline` values and is equal in other fields.

    `planned` arms get a pair even when they have no events. Raises `UsageError`.
    """
    by, fixed = selection.by, dict[int, str | None]()
    for item in baseline:
        name, value = split_pair(item, by) or (by[0], as_text(item))
        value = spelled_as(value, {group[by.index(name)] for group in groups})
        if fixed.setdefault(by.index(name), value) != value:
            raise UsageError(f"baseline gives {quoted(name)} two values; keep one")
    values = {value for group in groups for value in group}
    planned = [spelled_as(arm, values) for arm in planned]
    if not fixed:
        present = sorted({group[:1] for group in groups} | {(a,) for a in planned}, key=sort_key)
        usual = [arm for arm in present if (arm[0] or "").casefold() in _USUAL_BASELINES]
        fixed[0] = (usual or present or [(None,)])[0][0]
    warnings = []
    for index, value in fixed.items():
        seen = [group[index] for group in groups]
        if seen and value not in seen:
            warnings.append(_no_baseline(selection, by[index], value, seen))

    index = min(fixed, key=lambda at: (fixed[at] not in planned, at))
    templates = [group for group in groups if OTHER not in group] or [(None,)] * (len(by) == 1)
    added = {_with(group, {index: arm}) for group in templates for arm in planned}
    pairs = [(group, _with(group, fixed)) for group in sorted({*groups, *added}, key=sort_key)]
    return Arms([(group, base) for group, base in pairs if group != base], by[index], warnings)


def _no_baseline(
    selection: Selection, field: str, value: str | None, seen: Sequence[str | None]
) -> Caveat:
    baseline, kept = f"{field} {quoted(value or '')}", selection.where.get(field)
    if kept and spelled_as(value, kept) not in kept:
        message = f"The baseline is {baseline}, which where leaves out; add it to where."
    else:
        event = "event that where keeps" if selection.where else "event"
        message = f"No {event} has {baseline}{suggestion(value or '', filter(None, seen))}"
    return Caveat(code="no_such_group", message=message)


def _with(group: Group, values: dict[int, str | None]) -> Group:
    return tuple(values.get(index, value) for index, value in enumerate(group))
