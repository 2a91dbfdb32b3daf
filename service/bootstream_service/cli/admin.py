"""The commands that add to, delete, save and restore a live metric."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.files.options import ReadOptions
from bootstream.questions.parameters import parameters
from bootstream.schema.tally_warnings import flag_warnings
from bootstream.store import STANDARD_STREAM, export_metric, import_metric
from bootstream_service.cli.flags import DEFAULT_CONFIG, Config, add_flags, parse, switch
from bootstream_service.cli.status import format_counts, format_rejects
from bootstream_service.cli.terminal import progress_bar
from bootstream_service.config.file import read_settings
from bootstream_service.runtime.logs import escape_controls
from bootstream_service.runtime.stores import open_store

MetricName = Annotated[str, typer.Argument(metavar="NAME", help="A live metric.")]
ArchiveFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The exported file, or - for a pipe.")
]


def load(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Files, or - for stdin.")],
    metric: Annotated[str, typer.Option(metavar="NAME", help="A metric in the settings.")],
    config: Config = DEFAULT_CONFIG,
    **flags: Any,
) -> None:
    """It resumes after an interruption. A file that is loaded twice counts once."""
    from bootstream.backfill.load import load as load_file

    options = parse(ReadOptions, flags)
    settings = read_settings(config, only=["redis", "metrics"])
    if metric not in settings.metrics:
        fix = suggestion(metric, settings.metrics) or "; add a [metrics.NAME] table"
        raise UsageError(f"{config} has no metric {quoted(metric)}{fix}")
    with open_store(config, settings) as store:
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
    name: MetricName,
    yes: Annotated[bool, switch("--yes", "Do not ask first.")] = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Deletes its sums and positions. Only events still in its source can be counted again."""
    with open_store(config) as store:
        if not yes:
            if name not in store.names():
                store.status(name)  # Raises, and suggests the closest name.
            if not sys.stdin.isatty():
                raise UsageError(f"no terminal to confirm in; to drop {quoted(name)}, add --yes")
            typer.confirm(f"Delete the metric {quoted(name)} and all its sums?", abort=True)
        store.drop(name)
    print(f"dropped {quoted(name)}")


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
