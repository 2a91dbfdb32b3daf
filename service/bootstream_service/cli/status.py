"""`bootstream status`: how many of each metric's events were counted, filtered and rejected."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import typer
from rich.filesize import decimal

from bootstream.metrics.overview import Overview, overview
from bootstream.results import Status
from bootstream.schema import Tally, iso
from bootstream.store import Store
from bootstream_service.cli import terminal
from bootstream_service.cli.flags import DEFAULT_CONFIG, AsJson, Config, Watch
from bootstream_service.runtime.logs import escape_json_controls
from bootstream_service.runtime.stores import open_store

_EXAMPLES_SHOWN = 10  # A choice: enough to show a pattern, and few enough to fit on a screen.


def status(
    name: Annotated[
        str | None,
        typer.Argument(metavar="NAME", help="A live metric or an experiment; or none, for all."),
    ] = None,
    as_json: AsJson = False,
    watch: Watch = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """For one metric, it also shows why events were rejected, and the latest examples."""
    with open_store(config) as store:

        def render() -> str:
            found = _read(store, name)
            if as_json:
                return escape_json_controls(found.model_dump_json())
            if isinstance(found, Status):
                return "\n\n".join(_details(found))
            return _summary(found.metrics)

        terminal.show(render, watch=watch, redraw=not as_json)


def _read(store: Store, name: str | None) -> Overview | Status:
    if name is None:
        return overview(store)
    if name not in store.names() and name in store.experiments():
        return Overview(metrics=list(map(store.status, store.outcomes(name))))
    return store.status(name)


def _summary(metrics: list[Status]) -> str:
    if not metrics:
        return "The store has no metrics yet. Start `bootstream run`, or `bootstream load` a file."
    header = ("metric", "counted", "filtered", "rejected", "lag", "events/s", "memory", "state")
    rows = [
        (
            m.name,
            m.counted,
            m.filtered,
            m.rejected,
            m.lag,
            round(m.events_per_second),
            _memory(m),
            _state(m),
        )
        for m in metrics
    ]
    text = terminal.columns([header, *rows])
    if flagged := [one.name for one in metrics if one.rejected or one.warnings]:
        text += f"\n\nFor rejects and warnings: bootstream status {flagged[0]}"
    return text


def _state(one: Status) -> str:
    if not one.definition.sources:
        return "no source"
    if waiting := [each for each in one.consumers if each.state == "waiting"]:
        return f"waiting: {waiting[0].detail}"
    if one.stale and any(each.state == "conflict" for each in one.consumers):
        return "its definition conflicts"
    offline = [each.message for each in one.warnings if each.code == "offline_partitions"]
    return "no consumer" if one.stale else ", but ".join(["consuming", *offline])


def _memory(one: Status) -> str | None:
    return None if one.memory_bytes is None else decimal(one.memory_bytes)


def _entities(one: Status) -> str:
    exposed, shared = one.entities or 0, one.shared_entities or 0
    return f"{exposed:,} exposed, of which {shared:,} were seen in two variants and are left out"


def _details(one: Status) -> Iterator[str]:
    facts = [
        ("metric", one.name),
        ("state", _state(one)),
        ("events", format_counts(one)),
        *([("erased", f"{one.erased:,} of those counted")] if one.erased else []),
        *([("entities", _entities(one))] if one.definition.join else []),
        ("groups", f"{one.groups:,}"),
        ("memory", _memory(one)),
        ("oldest event", _timestamp(one.oldest_event)),
        ("newest event", _timestamp(one.newest_event)),
        ("last commit", _timestamp(one.last_commit)),
    ]
    yield terminal.columns(facts)
    if one.consumers:
        rows = [
            (
                each.consumer,
                each.state,
                each.lag,
                round(each.events_per_second),
                each.detail * (each.state != "conflict"),
            )
            for each in one.consumers
        ]
        yield terminal.columns([("consumer", "state", "lag", "events/s", ""), *rows])
    if one.rejects:
        yield format_rejects(one, "latest")
    if one.warnings:
        yield terminal.columns([("warning:", warning.message) for warning in one.warnings])


def format_counts(tally: Status | Tally) -> str:
    """Such as `9 read = 6 counted + 2 filtered + 1 rejected`."""
    filtered = f"{tally.filtered:,} filtered"
    if tally.duplicates:
        filtered += f" ({tally.duplicates:,} as duplicates)"
    outcomes = f"{tally.counted:,} counted + {filtered} + {tally.rejected:,} rejected"
    return f"{tally.read:,} read = {outcomes}"


def format_rejects(tally: Status | Tally, which: str) -> str:
    """Tables of the reasons and of examples. `which` labels the examples: "first" or "latest"."""
    counts = Counter(tally.rejects).most_common()
    examples = tally.reject_examples[:_EXAMPLES_SHOWN]
    shown = [(one.position, one.field, one.reason, one.detail) for one in examples]
    by_reason = terminal.columns([("rejected for", "events"), *counts])
    by_event = terminal.columns([(f"{which} rejects", "field", "reason", ""), *shown])
    return f"{by_reason}\n\n{by_event}"


def _timestamp(moment: datetime | None) -> str | None:
    return None if moment is None else iso(moment.timestamp())
