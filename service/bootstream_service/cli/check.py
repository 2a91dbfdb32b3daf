"""`bootstream check`: whether the settings will work, and the memory that they will need."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Annotated, Any

import typer

from bootstream.errors import BootstreamError, UsageError, quoted, suggestion
from bootstream.files.options import ReadOptions
from bootstream.files.reader import Files
from bootstream.pipeline import DryRun
from bootstream.questions.parameters import parameters
from bootstream.schema import Definition
from bootstream.store import Store, check_compatible
from bootstream_consumers import check_source
from bootstream_consumers.settings import Source
from bootstream_service.api.access import check_exposure
from bootstream_service.cli.flags import DEFAULT_CONFIG, Config, add_flags, parse
from bootstream_service.cli.memory import DEFAULT_RATE, memory_report
from bootstream_service.cli.sample import check_files, report_latest
from bootstream_service.config.alerts import Alert
from bootstream_service.config.file import read_settings
from bootstream_service.config.settings import Settings
from bootstream_service.embedded import FOLDER
from bootstream_service.runtime.consumers import orphan_warnings
from bootstream_service.runtime.logs import escape_controls
from bootstream_service.runtime.stores import open_store


def check(
    rate: Annotated[
        float,
        typer.Option(min=0, max=1e9, help="Events a second for each metric, to size the store."),
    ] = DEFAULT_RATE,
    groups: Annotated[
        int | None,
        typer.Option(
            min=1, help="Groups in each metric. Default: those stored or sampled, or max_groups."
        ),
    ] = None,
    sample: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Events to try, in place of the sources' latest. It may be repeated.",
        ),
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Try events only on this metric. It may be repeated."),
    ] = None,
    config: Config = DEFAULT_CONFIG,
    **flags: Any,
) -> None:
    """It tries a sample of events on each metric, stores none, and exits with 1 on a failure."""
    if math.isnan(rate):
        raise UsageError("--rate must be a number")
    settings = read_settings(config)
    tried, options = _chosen(settings, metric), parse(ReadOptions, flags)
    passed = [_run_check("http", partial(_check_access, settings))]
    runs: dict[str, DryRun] = {}
    with open_store(config, settings) as store:
        embedded = "" if settings.redis else f", embedded in {config.parent / FOLDER}"
        passed.append(reached := _run_check("store", lambda: _check_store(store) + embedded))
        for name, source in settings.sources.items():
            if not reached and _is_in_store(source):
                print(f"FAIL  source {name}: it needs the store")
                continue
            passed.append(_run_check(f"source {name}", partial(check_source, store, name, source)))
            metrics = {key: each for key, each in tried.items() if name in each.sources}
            if passed[-1] and metrics and not sample:
                latest = report_latest(store, name, source, metrics)
                # An outcome's groups are those of its exposures, which its first source has.
                runs |= {key: run for key, run in latest.items() if tried[key].sources[0] == name}
        if reached:
            for name, definition in settings.metrics.items():
                test = partial(_check_metric, store, name, definition)
                passed.append(_run_check(f"metric {name}", test))
            for name, alert in settings.alerts.items():
                test = partial(_check_alert, store, settings, alert)
                passed.append(_run_check(f"alert {name}", test))
        if sample:
            with ExitStack() as stack:
                files = [stack.enter_context(Files(path, options)) for path in sample]
                found = check_files(files, tried)
            passed.append(found.passed)
            runs = found.runs
        if settings.metrics:
            lines = memory_report(store if reached else None, settings.metrics, runs, rate, groups)
            print("", *lines, sep="\n")
        if reached:
            for note in _notes(store, settings):
                print(f"note: {note}")
    if not all(passed):
        raise typer.Exit(1)


add_flags(check, {"Reading the sample": parameters(ReadOptions).values()})


def _chosen(settings: Settings, names: list[str] | None) -> dict[str, Definition]:
    """An experiment's name stands for its outcomes, unless a metric has it."""
    metrics, chosen = settings.metrics, {}
    for name in names or metrics:
        if name in metrics:
            chosen[name] = metrics[name]
        elif name in settings.experiments:
            chosen |= {key: m for key, m in metrics.items() if m.join and m.join.name == name}
        else:
            raise UsageError(f"no metric {quoted(name)}{suggestion(name, metrics)}")
    return chosen


def _is_in_store(source: Source) -> bool:
    return source.kind != "kafka" and not (source.kind == "redis-stream" and source.redis)


def _check_store(store: Store) -> str:
    store.server.probe()
    return store.check()


def _run_check(subject: str, test: Callable[[], str]) -> bool:
    try:
        passed, finding = True, test()
    except BootstreamError as error:
        passed, finding = False, str(error)
    print(escape_controls(f"{'ok  ' if passed else 'FAIL'}  {subject}: {finding}"), flush=True)
    return passed


def _check_access(settings: Settings) -> str:
    http = settings.http
    check_exposure(http, takes_events=bool(settings.inboxes))
    tokens = [kind for kind in ("read", "write") if getattr(http, f"{kind}_token")]
    guard = f"a token to {' and to '.join(tokens)}" if tokens else "no token"
    return f"{http.host}, port {http.port}, with {guard}"


def _check_metric(store: Store, name: str, definition: Definition) -> str:
    if name not in store.names():
        return "new"
    status = store.status(name)
    check_compatible(name, status.definition, definition)
    return f"agrees with the store, which has counted {status.counted:,} events"


def _check_alert(store: Store, settings: Settings, alert: Alert) -> str:
    """The settings have checked the question of an alert on one of their own metrics."""
    if alert.metric not in (known := [*settings.metrics, *store.names()]):
        raise UsageError(f"no metric {quoted(alert.metric)}{suggestion(alert.metric, known)}")
    if alert.metric not in settings.metrics:
        alert.check_metric(store.definition(alert.metric))
    notices = f"notices as {alert.format}" if alert.webhook else "no webhook"
    return f"{alert.question} of {alert.metric} every {alert.every}, with {notices}"


def _notes(store: Store, settings: Settings) -> Iterator[str]:
    if not settings.metrics:
        yield "the settings have no [metrics.NAME] table"
    for name in settings.sources:
        if not settings.metrics_of(name):
            yield f'no metric has source = "{name}", so nothing reads it'
    for name, definition in settings.metrics.items():
        if not definition.entities:
            yield f"{name} names no entities, so its intervals assume that events are independent"
    for name, experiment in settings.experiments.items():
        if experiment.baseline is None:
            yield f"{name} names no baseline, so each question about it must name one"
        if not experiment.split:
            yield f'{name} has no split, so its sample ratio is not checked; try split = "equal"'
    yield from orphan_warnings(store, settings)
