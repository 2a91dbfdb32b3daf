"""`bootstream status`: what became of each metric's events."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import typer

from bootstream.metrics.overview import overview
from bootstream.results import Status
from bootstream.schema import Tally, iso
from bootstream_service.cli import terminal
from bootstream_service.cli.flags import DEFAULT_CONFIG, AsJson, Config, Watch
from bootstream_service.runtime.logs import inert_json
from bootstream_service.runtime.stores import open_store

_EXAMPLES_SHOWN = 10


def status(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A live metric; or none, for all.")
    ] = None,
    as_json: AsJson = False,
    watch: Watch = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """For one metric, it also shows why events were rejected, and where the latest are."""
    with open_store(config) as store:

        def render() -> str:
            if as_json:
                found = overview(store) if name is None else store.status(name)
                return inert_json(found.model_dump_json())
            if name is None:
                return _all(overview(store).metrics)
            return "\n\n".join(_one(store.status(name)))

        terminal.show(render, watch=watch, redraw=not as_json)


def _all(metrics: list[Status]) -> str:
    if not metrics:
        return "The store holds no metric yet. Start `bootstream run`, or `bootstream load` a file."
    header = ("metric", "counted", "filtered", "rejected", "lag", "events/s", "state")
    rows = [
        (m.name, m.counted, m.filtered, m.rejected, m.lag, round(m.events_per_second), _state(m))
        for m in metrics
    ]
    text = terminal.columns([header, *rows])
    if troubled := [one.name for one in metrics if one.rejected or one.warnings]:
        text += f"\n\nFor rejects and warnings: bootstream status {troubled[0]}"
    return text


def _state(one: Status) -> str:
    if one.definition.source is None:
        return "no source"
    if waiting := [beat for beat in one.consumers if beat.state == "waiting"]:
        return f"waiting: {waiting[0].detail}"
    return "no consumer" if one.stale else "consuming"


def _one(one: Status) -> Iterator[str]:
    facts = [
        ("metric", one.name),
        ("state", _state(one)),
        ("events", account(one)),
        ("groups", f"{one.groups:,}"),
        ("oldest event", _when(one.oldest_event)),
        ("newest event", _when(one.newest_event)),
        ("last commit", _when(one.last_commit)),
    ]
    yield terminal.columns(facts)
    if one.consumers:
        beats = [
            (beat.consumer, beat.state, beat.lag, round(beat.events_per_second), beat.detail)
            for beat in one.consumers
        ]
        yield terminal.columns([("consumer", "state", "lag", "events/s", ""), *beats])
    if one.rejects:
        yield rejects(one, "latest")
    if one.warnings:
        yield terminal.columns([("warning:", warning.message) for warning in one.warnings])


def account(tally: Status | Tally) -> str:
    parts = f"{tally.counted:,} counted + {tally.filtered:,} filtered + {tally.rejected:,} rejected"
    return f"{tally.read:,} read = {parts}"


def rejects(tally: Status | Tally, which: str) -> str:
    counts = Counter(tally.rejects).most_common()
    examples = tally.reject_examples[:_EXAMPLES_SHOWN]
    shown = [(one.position, one.field, one.reason, one.detail) for one in examples]
    by_reason = terminal.columns([("rejected for", "events"), *counts])
    by_event = terminal.columns([(f"{which} rejects", "field", "reason", ""), *shown])
    return f"{by_reason}\n\n{by_event}"


def _when(moment: datetime | None) -> str | None:
    return None if moment is None else iso(moment.timestamp())
