"""The part of `bootstream check` that says how much memory the store will need."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from rich.filesize import decimal as size

from bootstream.errors import BootstreamError
from bootstream.pipeline import DryRun
from bootstream.results import Status
from bootstream.schema import Definition
from bootstream.store import Store, footprint
from bootstream_service.cli.terminal import columns, plural

DEFAULT_RATE = 10.0  # A choice: about a million events a day.
# A sample with fewer events than this for each group has probably missed many groups. With this
# many and groups of equal size, it misses a share of e⁻¹⁰.
_EVENTS_PER_GROUP = 10


def memory_report(
    store: Store | None,
    metrics: Mapping[str, Definition],
    samples: Mapping[str, DryRun],
    rate: float,
    groups: int | None,
) -> Iterator[str]:
    """The lines to print. `store` is None if it cannot be reached.

    `samples` has what some of the metrics did with a sample of events.
    """
    stored = _statuses(store) if store else {}
    at_rate = f"at {plural(rate, 'event')} a second"
    rows: list[tuple[object, ...]] = [("metric", "groups", "now", at_rate, "at worst", "")]
    at_worst: list[tuple[object, ...]] = [
        ("metric", "a cell", "cells a group", "a group", "at max_groups")
    ]
    now = expected = worst = 0
    for name, definition in metrics.items():
        status = stored.pop(name, None)
        count = (
            groups or (status and status.groups) or _likely_groups(definition, samples.get(name))
        )
        count = min(count, definition.max_groups) if definition.group_by else 1
        need, used = footprint(definition, rate, count), status and status.memory_bytes
        remarks = [f"with {size(need.id_bytes)} of event ids"] * bool(need.id_bytes)
        remarks += [f"and {need.entity_bytes} bytes or more an entity"] * bool(need.entity_bytes)
        sizes = size(used) if used else None, size(need.expected_bytes), size(need.max_bytes)
        rows.append((name, count, *sizes, ", ".join(remarks)))
        largest = size(need.group_bytes), size(need.max_bytes)
        at_worst.append((name, size(need.cell_bytes), need.cells_per_group, *largest))
        now += used or 0
        expected += need.expected_bytes
        worst += need.max_bytes
    if others := sum(status.memory_bytes or 0 for status in stored.values()):
        rows.append(("(not in these settings)", "", *[size(others)] * 3, ""))
        now, expected, worst = now + others, expected + others, worst + others
    rows.append(("total", "", size(now) if now else None, size(expected), size(worst), ""))

    yield "Memory in the store at worst, if every group is busy in every time bucket:"
    yield columns(at_worst)
    yield "\nMemory now, and once retention is full:"
    yield columns(rows)
    yield "Give your own figures with --rate and --groups."
    if not (limit := store and store.memory_limit()):
        return
    if expected > limit:
        yield (
            f"warning: {at_rate} these metrics will not fit: they need {size(expected)}, and the "
            f"store may use {size(limit)}. Shorten retention, set compact, use fewer groups or "
            "replicates, or give the store more memory"
        )
    elif worst > limit:
        yield (
            f"note: {at_rate} they fit, as the store may use {size(limit)}. Only with max_groups "
            f"busy groups would these metrics grow to {size(worst)}"
        )


def _likely_groups(definition: Definition, sample: DryRun | None) -> int:
    """The number of groups to expect of a metric that has none in the store yet."""
    seen = sample.groups if sample else 0
    if (join := definition.join) and not join.group_by:
        return max(2, len(join.split), seen)  # one for each arm
    if sample and 0 < seen * _EVENTS_PER_GROUP <= sample.tally.counted:
        return seen
    return definition.max_groups


def _statuses(store: Store) -> dict[str, Status]:
    found = {}
    for name in store.names():
        with suppress(BootstreamError):  # The check of that metric has said why.
            found[name] = store.status(name)
    return found
