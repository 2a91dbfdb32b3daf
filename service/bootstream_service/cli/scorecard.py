"""`bootstream scorecard`: every outcome of an experiment, live or from files."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.files.options import ReadOptions
from bootstream.questions.parameters import chosen_table, parameters
from bootstream.questions.registry import SCORECARD
from bootstream.results import Scorecard
from bootstream.schema import ScorecardQuery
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
from bootstream_service.cli.gate import FAIL_ON_OUTCOME, Gate

_FROM_HELP = (
    "Read these files, or - for stdin, in place of the store. "
    "Write SOURCE=FILE to say which source a file is from."
)


def scorecard(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An experiment.")],
    more_files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE", help="Further files for --from.")
    ] = None,
    files: Annotated[
        list[str] | None, typer.Option("--from", metavar="FILE", help=_FROM_HELP)
    ] = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    watch: Watch = False,
    url: Url = None,
    config: Config = DEFAULT_CONFIG,
    **flags: Any,
) -> None:
    """With --from it reads the experiment in the settings and the files, and needs no server."""
    check_form(as_json, as_csv)
    table = chosen_table(SCORECARD, flags.pop("table"), as_csv)
    gate = Gate.parse(ScorecardQuery, flags, FAIL_ON_OUTCOME, watch=watch)
    query = cast(ScorecardQuery, gate.query)

    def render(answer: Scorecard) -> str:
        return json_text(answer) if as_json else csv_text(answer, table) if as_csv else str(answer)

    if files:
        if watch or url is not None:
            live = "--watch" if watch else "--url"
            raise UsageError(f"{live} is for a live experiment; leave it out, or leave out --from")
        paths = [*files, *(more_files or ())]
        answer = _ask_files(name, paths, parse(ReadOptions, flags), config, query)
    else:
        if more_files:
            raise UsageError(
                f"one experiment at a time, but got {quoted(name)} and {quoted(more_files[0])}; "
                "put --from before files"
            )
        if file_flags := given(flags, ReadOptions.model_fields):
            raise UsageError(f"{flag(min(file_flags))} is for files; name them with --from")
        no_store = UsageError(
            f"no settings file {quoted(config)}, which the experiment {quoted(name)} needs; "
            "name one with --config, or a running service with --url"
        )
        with connected(url, config, no_store) as connection:
            experiment = connection.experiment(name)
            if watch:
                redraw = not (as_json or as_csv)
                terminal.show(lambda: render(experiment.ask(query)), watch=True, redraw=redraw)
                return
            answer = experiment.ask(query)
    print(render(answer), flush=True)
    gate.judge(answer)


add_flags(
    scorecard,
    {
        "The question": [*question_flags(SCORECARD), FAIL_ON_OUTCOME],
        "Reading files": parameters(ReadOptions).values(),
    },
)


def _ask_files(
    name: str, files: list[str], options: ReadOptions, config: Path, query: ScorecardQuery
) -> Scorecard:
    from bootstream.metrics.file_experiment import FileExperiment
    from bootstream_service.config.file import read_settings

    experiments = read_settings(config, only=["experiments"]).experiments
    if name not in experiments:
        fix = suggestion(name, experiments) or "; add an [experiments.NAME] table"
        if Path(name).is_file():
            fix = "; give the experiment's name first, and then --from with the files"
        raise UsageError(f"{config} has no experiment {quoted(name)}{fix}")
    with terminal.progress_bar(terminal.files_label(files)) as progress:
        return FileExperiment(name, experiments[name], files, options, progress).ask(query)
