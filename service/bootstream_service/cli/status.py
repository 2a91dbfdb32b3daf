"""`bootstream status`: how many of each metric's events were counted, filtered and rejected."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import typer
from rich.filesize import decimal

from bootstream.metrics.overview import Overview, overview
from bootstream.results import Status
from bootstream.schema import iso
from bootstream.store import Store
from bootstream_service.cli import terminal
from bootstream_service.cli.flags import DEFAULT_CONFIG, AsJson, Config, Watch
from bootstream_service.cli.tallies import format_counts, format_rejects
from bootstream_service.runtime.logs import escape_json_controls
from bootstream_service.runtime.stores import open_store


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


def outcomes_named(store: Store, name: str) -> list[str]:
    """The outcomes of the experiment with this name. Empty if none has it, or a metric has."""
    is_experiment = name not in store.names() and name in store.experiments()
    return store.outcomes(name) if is_experiment else []


def _read(store: Store, name: str | None) -> Overview | Status:
    if name is None:
        return overview(store)
    if outcomes := outcomes_named(store, name):
        return Overview(metrics=list(map(store.status, outcomes)))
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


def _timestamp(moment: datetime | None) -> str | None:
    return None if moment is None else iso(moment.timestamp())
