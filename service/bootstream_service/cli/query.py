"""A command for each question, asked of a live metric or of files."""

import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bootstream.errors import BootstreamError, UnknownMetricError, UsageError, quoted
from bootstream.files.options import ReadOptions
from bootstream.questions.parameters import Parameter, chosen_table, parameters
from bootstream.questions.registry import QUESTIONS
from bootstream.results import Answer
from bootstream.schema import Definition, Query
from bootstream_service.cli import terminal
from bootstream_service.cli.asking import (
    AsCsv,
    check_form,
    connected,
    csv_text,
    json_text,
    question_flags,
)
from bootstream_service.cli.flags import (
    DEFAULT_CONFIG,
    AsJson,
    Config,
    Url,
    Watch,
    add_flags,
    flag,
    given,
    parse,
)
from bootstream_service.cli.gate import FAIL_ON, Gate

if TYPE_CHECKING:
    from bootstream.metrics.base import Connection

_METRIC_KEYS = (
    *("value", "entities", "covariates", "denominator", "time", "time_format", "vector"),
    *("binary", "replicates", "weights", "seed", "max_groups", "sample_size"),
    *("fields", "unnest", "event_id", "deduplicate_for", "timezone"),
)
_VALUE = Parameter("value", "The column to measure.", {"type": "string"})
_VECTOR = Parameter(
    "vector", "A column of lists, or a column per dimension: a,b,c.", {"type": "array"}
)
_FIELDS = Parameter(
    "fields", "A derived field, as NAME=SQL: 'failed=status >= 500'.", {"type": "array"}
)
_COUNT = Parameter("count", "Count the rows, in place of --value.", {"type": "boolean"})
_FILE_HINT = (
    "for a file, name the column to measure with --value or --vector, or count rows with --count"
)


def command_for(name: str) -> Callable[..., None]:
    """Build the Typer command for a question, with a flag for each of its parameters."""
    question = QUESTIONS[name]

    def command(
        targets: Annotated[
            list[str],
            typer.Argument(metavar="METRIC|FILE", help="A live metric; or files, or - for stdin."),
        ],
        as_json: AsJson = False,
        as_csv: AsCsv = False,
        plot: Annotated[
            Path | None, typer.Option(metavar="FILE.html", help="Also write a chart.")
        ] = None,
        watch: Watch = False,
        url: Url = None,
        config: Config = DEFAULT_CONFIG,
        **flags: Any,
    ) -> None:
        """With --value, --vector or --count it reads files, and needs no server."""
        _check_output(as_json, as_csv, plot)
        table = chosen_table(question, flags.pop("table", None), as_csv)
        if flags["count"] and flags["value"] is not None:
            raise UsageError("give --value or --count, but not both")
        gate = Gate.parse(question.query, flags, FAIL_ON, watch=watch)

        def render(answer: Answer[Any], entity_fields: int) -> str:
            answer = gate.shown(answer)
            if plot is not None:
                from bootstream_service.plots import write_plot

                write_plot(name, answer, plot)
            if as_json:
                return json_text(answer)
            if as_csv:
                return csv_text(answer, table)
            # `diagnose` has its own verdict on the width.
            return str(answer) + ("" if name == "diagnose" else _hint(answer, entity_fields))

        if given(flags, ("value", "vector", "count")):
            if watch:
                raise UsageError("--watch is for live metrics; a file's answer does not change")
            if url is not None:
                raise UsageError(
                    "--url is for live metrics; leave out --value, --vector and --count, "
                    "which are for files"
                )
            _check_files(targets, config)
            answer = _ask_files(targets, flags, name, gate.query)
            print(render(answer, len(flags["entities"] or ())), flush=True)
            gate.judge(answer)
            return
        _check_live(targets, given(flags, flags.keys() - question.query.model_fields))
        with _connection(targets[0], url, config) as connection:

            def ask() -> tuple[Answer[Any], int]:
                metric = connection.metric(targets[0])
                return metric.ask(name, gate.query), len(metric.definition.entities)

            if watch:
                terminal.show(lambda: render(*ask()), watch=True, redraw=not (as_json or as_csv))
                return
            answer, entity_fields = ask()
            print(render(answer, entity_fields), flush=True)
        gate.judge(answer)

    keys = parameters(Definition) | {"value": _VALUE, "vector": _VECTOR, "fields": _FIELDS}
    gating = [FAIL_ON] if "margin" in question.query.model_fields else []
    headings = {
        "The question": [*question_flags(question), *gating],
        "The metric, for files": [*(keys[key] for key in _METRIC_KEYS), _COUNT],
        "Reading files": [*parameters(ReadOptions).values()],
    }
    add_flags(command, headings)
    return command


def _hint(answer: Answer[Any], entity_fields: int) -> str:
    """A line for a person at a terminal. Output that a program reads does not get it."""
    from bootstream.questions.hints import width_hint  # late, as `--help` needs no scipy

    hint = width_hint(answer, entity_fields) if sys.stdout.isatty() else None
    return f"\nhint: {hint} Add --method calibrated." if hint else ""


def _check_output(as_json: bool, as_csv: bool, plot: Path | None) -> None:
    check_form(as_json, as_csv)
    if plot is None:
        return
    # This also keeps `--plot data.csv` from overwriting the data.
    if plot.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--plot writes a web page; end {quoted(plot)} in .html")
    if not plot.parent.is_dir():
        raise UsageError(f"--plot: there is no folder {quoted(plot.parent)}")


def _check_files(targets: list[str], config: Path) -> None:
    if not config.exists() or targets[0] == "-" or Path(targets[0]).exists():
        return
    from bootstream_service.config.file import read_settings

    metrics: Collection[str] = ()
    with suppress(BootstreamError):  # A question about a file does not need valid settings.
        metrics = read_settings(config).metrics
    if targets[0] in metrics:
        raise UsageError(
            f"{quoted(targets[0])} is a live metric, which the settings define; "
            "leave out --value, --vector and --count, which are for files"
        )


def _check_live(targets: list[str], file_flags: Collection[str]) -> None:
    if len(targets) > 1:
        raise UsageError(
            f"one live metric at a time, but got {quoted(targets[0])} and {quoted(targets[1])}; "
            f"repeat a flag for each of its values; {_FILE_HINT}"
        )
    if targets[0] == "-" or "/" in targets[0]:
        raise UsageError(_FILE_HINT)
    if file_flags:
        raise UsageError(
            f"{flag(min(file_flags))} is for files, not for a live metric; {_FILE_HINT}"
        )


def _ask_files(paths: list[str], flags: dict[str, Any], question: str, query: Query) -> Answer[Any]:
    keys = given(flags, _METRIC_KEYS)
    if "vector" in keys:
        keys["vector"] = [name for names in keys["vector"] for name in names.split(",")]
    if "fields" in keys:
        keys["fields"] = _named_expressions(keys["fields"])
    checked = parse(Definition, keys)
    options = parse(ReadOptions, flags)

    from bootstream.files.reader import Files
    from bootstream.metrics.file import FileMetric

    label = terminal.files_label(paths)
    with terminal.progress_bar(label) as progress, Files(paths, options, progress) as files:
        return FileMetric(files, {key: getattr(checked, key) for key in keys}).ask(question, query)


def _named_expressions(flags: list[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for text in flags:
        if not (found := re.fullmatch(r"(?s)\s*([^=<>!(']+?)\s*=(?!=)(.*)", text)):
            raise UsageError(
                f"--field: {quoted(text)} has no name; write NAME=SQL, as in 'failed=status >= 500'"
            )
        if found[1] in fields:
            raise UsageError(f"--field: {quoted(found[1])} is defined twice; keep one")
        fields[found[1]] = found[2]
    return fields


@contextmanager
def _connection(name: str, url: str | None, config: Path) -> Iterator["Connection"]:
    """Connect to the live metric's store. If `name` is a file, the error says how to ask one."""
    is_a_file = UsageError(f"{quoted(name)} is a file, not a live metric; {_FILE_HINT}")
    no_store = UsageError(
        f"no settings file {quoted(config)}, which the live metric {quoted(name)} needs; "
        f"name one with --config, or a running service with --url; {_FILE_HINT}"
    )
    is_file = os.path.isfile(name)  # noqa: PTH113 - unlike Path, it accepts a name that is too long
    with connected(url, config, is_a_file if is_file else no_store) as connection:
        try:
            yield connection
        except UnknownMetricError:
            if is_file:
                raise is_a_file from None
            raise
