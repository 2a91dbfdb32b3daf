"""`bootstream init`: a first settings file, from a sample of real events."""

import os
import shlex
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from bootstream.errors import DataError, UsageError, printable, quoted, suggestion
from bootstream.events.survey import MAX_FIELDS, SAMPLE_EVENTS
from bootstream.files.options import ReadOptions
from bootstream.files.sampling import first_events
from bootstream.questions.parameters import parameters
from bootstream.schema import Unreadable
from bootstream_consumers.settings import KafkaSource
from bootstream_service.cli.flags import DEFAULT_CONFIG, Config, add_flags, flag, parse, switch
from bootstream_service.cli.terminal import columns
from bootstream_service.config.file import read_settings
from bootstream_service.config.roles import Roles, guess_roles
from bootstream_service.config.template import metric_name, metric_text, settings_text

_KAFKA = "A Kafka topic, in place of a file"
_UNREADABLE_FIXES = {
    "no_registry": "name the schema registry with --registry",
    "invalid_json": "for Protobuf with no registry, pass --descriptor-set and --message",
}


def _option(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=_KAFKA)


def init(
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="Events, or - for stdin.")
    ] = None,
    topic: Annotated[str | None, _option("The topic to sample.", "NAME")] = None,
    servers: Annotated[
        str | None, _option("Its brokers, with commas between.", "HOST:PORT")
    ] = None,
    registry: Annotated[str | None, _option("Its schema registry.", "URL")] = None,
    descriptor_set: Annotated[
        Path | None, _option("For Protobuf: protoc's output.", "FILE")
    ] = None,
    message: Annotated[str | None, _option("For Protobuf: the messages' type.", "NAME")] = None,
    source: Annotated[
        str | None, _option("A source in the settings. The metric is only printed.", "NAME")
    ] = None,
    force: Annotated[bool, switch("--force", "Replace the settings file.")] = False,
    config: Config = DEFAULT_CONFIG,
    **flags: Any,
) -> None:
    """It shows each field's type and how many values it has, and guesses a first metric."""
    table: dict[str, Any] = {"servers": servers, "topic": topic, "registry": registry}
    if descriptor_set or message:
        if not (descriptor_set and message):
            raise UsageError("--descriptor-set and --message are both needed for Protobuf")
        table["protobuf"] = {"descriptor_set": str(descriptor_set), "message": message}
    table = {key: value for key, value in table.items() if value is not None}
    if [file is not None, bool(table), source is not None].count(True) != 1:
        raise UsageError("name a file of events, or a topic with --topic and --servers")
    if source is None and config.exists() and not force:
        raise UsageError(f"{quoted(config)} exists; pass --force to replace it, or --config FILE")

    if file is not None:
        events = first_events(file, parse(ReadOptions, flags), SAMPLE_EVENTS)
        is_otlp = all(event.get("signal") in ("span", "log") for event in events)
        table = {"kind": "otlp" if is_otlp else "http"}
    else:
        events = _from_topic(_named_source(config, source) if source else parse(KafkaSource, table))
        table = {"kind": "kafka"} | table
    if not (roles := guess_roles(events)).fields:
        raise DataError(f"{quoted(file or topic or source)} has no event with a value to go by")

    print(_described(roles))
    if source is not None:
        print(f"\n{metric_text(source, roles)}", end="")
        return
    if descriptor_set and not descriptor_set.is_absolute():
        table["protobuf"]["descriptor_set"] = os.path.relpath(descriptor_set, config.parent)
    config.write_text(settings_text(table, roles), encoding="utf-8")
    print(f"\n{_next_steps(config, file, metric_name(roles), flags)}")


add_flags(init, {"Reading files": parameters(ReadOptions).values()})


def _named_source(config: Path, name: str) -> KafkaSource:
    sources = read_settings(config, only=["sources"]).sources
    topics = {key: each for key, each in sources.items() if isinstance(each, KafkaSource)}
    if name not in topics:
        raise UsageError(f"{config} has no Kafka source {quoted(name)}{suggestion(name, topics)}")
    return topics[name]


def _from_topic(source: KafkaSource) -> list[dict[str, Any]]:
    from bootstream_consumers import latest_events

    found = latest_events(source, SAMPLE_EVENTS)
    faults = Counter(each for each in found if isinstance(each, Unreadable))
    if faults:
        (fault, _), count = faults.most_common(1)[0], faults.total()
        fix = _UNREADABLE_FIXES.get(fault.reason) or fault.detail
        problem = f"{count:,} of {len(found):,} messages cannot be read, mainly for {fault.reason}"
        problem += f"; {fix}" if fix else ""
        if count == len(found):
            raise DataError(problem)
        print(f"warning: {problem}\n")
    return [each for each in found if not isinstance(each, Unreadable)]


def _described(roles: Roles) -> str:
    inside = f", each an element of {quoted(roles.unnest)}" if roles.unnest else ""
    first = f"; the first {MAX_FIELDS} fields are shown" if len(roles.fields) >= MAX_FIELDS else ""
    rows = [(each.path, each.type, each.present, each.distinct) for each in roles.fields]
    table = columns([("field", "type", "events", "distinct"), *rows])
    return f"Sampled {roles.events:,} events{inside}{first}.\n\n{table}"


def _next_steps(config: Path, file: str | None, metric: str, flags: dict[str, Any]) -> str:
    named = [] if config == DEFAULT_CONFIG else ["--config", str(config)]
    steps = [["check"], ["run"]]
    if file not in (None, "-"):
        reading = [
            f"{flag(name)}={each}"
            for name, value in flags.items()
            for each in (value if isinstance(value, list) else [value])
            if each is not None
        ]
        steps[:1] = [
            ["check", "--sample", file, *reading],
            ["load", file, "--metric", metric, *reading],
        ]
    commands = [printable(shlex.join(["bootstream", *step, *named])) for step in steps]
    return "\n  ".join([f"Wrote {quoted(config)}. Read it through, and then:", *commands])
