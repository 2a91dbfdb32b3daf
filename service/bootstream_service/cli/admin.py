"""The commands that add to, repair, delete, save and restore a live metric."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.files.options import ReadOptions
from bootstream.questions.parameters import parameters
from bootstream.schema import Query, iso
from bootstream.schema.tally_warnings import flag_warnings
from bootstream.store import STANDARD_STREAM, Erased, Erasure, export_metric, import_metric
from bootstream_service.cli.flags import (
    DEFAULT_CONFIG,
    Config,
    FilterChange,
    add_flags,
    parse,
    switch,
)
from bootstream_service.cli.status import outcomes_named
from bootstream_service.cli.tallies import format_counts, format_rejects
from bootstream_service.cli.terminal import plural, progress_bar
from bootstream_service.config.file import read_settings
from bootstream_service.runtime.logs import escape_controls
from bootstream_service.runtime.stores import open_store

MetricName = Annotated[str, typer.Argument(metavar="NAME", help="A live metric.")]
Yes = Annotated[bool, switch("--yes", "Do not ask first.")]
ArchiveFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The exported file, or - for a pipe.")
]


def load(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Files, or - for stdin.")],
    metric: Annotated[str, typer.Option(metavar="NAME", help="A metric in the settings.")],
    allow_filter_change: FilterChange = False,
    config: Config = DEFAULT_CONFIG,
    **flags: Any,
) -> None:
    """It resumes after an interruption. A file that is loaded twice counts once."""
    from bootstream.backfill.load import load as load_file

    options = parse(ReadOptions, flags)
    settings = read_settings(config, only=["redis", "metrics"])
    join = settings.metrics[metric].join if metric in settings.metrics else None
    if join or (metric in settings.experiments and metric not in settings.metrics):
        experiment = join.name if join else metric
        raise UsageError(
            f"load cannot add to the experiment {quoted(experiment)}, whose outcomes are joined as "
            "their sources are read; send the old events to those sources, oldest exposures first, "
            f"or ask the files with `bootstream scorecard {experiment} --from FILE`"
        )
    if metric not in settings.metrics:
        fix = suggestion(metric, settings.metrics) or "; add a [metrics.NAME] table"
        raise UsageError(f"{config} has no metric {quoted(metric)}{fix}")
    with open_store(config, settings) as store:
        store.register(metric, settings.metrics[metric], new_filter=allow_filter_change)
        writer = store.writer(metric, settings.metrics[metric])
        for file in files:
            with progress_bar(file) as progress:
                loaded = load_file(writer, file, options, progress)
            outcome = format_counts(loaded.tally)
            earlier = f"{loaded.skipped:,} rows were loaded before"
            if loaded.already_loaded:
                outcome = f"its {earlier}; nothing was added"
            elif loaded.skipped:
                outcome += f"; its other {earlier}"
            print(escape_controls(f"{file}: {outcome}"), flush=True)
            if loaded.skipped and options != ReadOptions():
                print("Flags do not change those rows; to read them again, drop the metric first.")
            if loaded.tally.rejects:
                print(f"\n{format_rejects(loaded.tally, 'first')}\n")
            for warning in flag_warnings(loaded.tally):
                print(f"warning: {warning.message}")


add_flags(load, {"Reading files": parameters(ReadOptions).values()})


def drop(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A live metric, or an experiment.")],
    yes: Yes = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Deletes its sums and positions. Only events still in its source can be counted again."""
    with open_store(config) as store:
        outcomes = outcomes_named(store, name)
        if not yes:
            if outcomes:
                listed = ", ".join(map(quoted, outcomes))
                question = f"Delete the outcomes of {quoted(name)} and all their sums: {listed}?"
            else:
                if name not in store.names():
                    store.require(name)  # Raises, and suggests the closest name.
                question = f"Delete the metric {quoted(name)} and all its sums?"
            _confirm(question, f"drop {quoted(name)}")
        for metric in outcomes or [name]:
            store.drop(metric)
            print(f"dropped {quoted(metric)}")


def erase(
    name: MetricName,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD:VALUE", help="Only these groups. It may be repeated."),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only events from this time on.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only events before this time.")
    ] = None,
    yes: Yes = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """The events are also removed from the all-time sums, and are not read again.

    Consumers wait meanwhile.
    """
    query = parse(Query, {"where": where, "since": since, "until": until})
    with open_store(config) as store:
        erasure = Erasure(store, name, query.where, query.since, query.until)
        if not yes and (found := erasure.preview()).events:
            _confirm(f"Erase {_described(found, name)}?", f"erase {_described(found, name)}")
        print(f"erased {_described(erasure.run(), name)}")
        if (definition := store.definition(name)).event_id:
            print(
                f"Their ids are remembered for {definition.deduplicate_for} or more, so until then "
                "they count as duplicates if they are sent again."
            )


def _described(erased: Erased, name: str) -> str:
    events, groups = plural(erased.events, "event"), plural(erased.groups, "group")
    times = f", from {iso(erased.range[0])} to {iso(erased.range[1])}" if erased.range else ""
    return f"{events} in {groups} of {quoted(name)}{times}"


def _confirm(question: str, action: str) -> None:
    if not sys.stdin.isatty():
        raise UsageError(f"no terminal to confirm in; to {action}, add --yes")
    typer.confirm(question, abort=True)


def export(name: MetricName, file: ArchiveFile, config: Config = DEFAULT_CONFIG) -> None:
    """Consumers may keep running."""
    if file == STANDARD_STREAM and sys.stdout.isatty():
        raise UsageError("an export is binary; name a file, or redirect standard output")
    with open_store(config) as store:
        export_metric(store, name, file)
    if file != STANDARD_STREAM:
        print(f"exported {quoted(name)} to {escape_controls(str(file))}")


def import_(
    file: ArchiveFile,
    name: Annotated[str | None, typer.Option(help="A name in place of the exported one.")] = None,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Consumers resume from the positions in the file."""
    with open_store(config) as store:
        name = import_metric(store, file, name)
    print(f"imported {quoted(name)}")
