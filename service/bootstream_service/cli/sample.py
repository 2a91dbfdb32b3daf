"""The part of `bootstream check` that runs real events through each metric."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from textwrap import indent
from typing import NamedTuple

from bootstream.errors import BootstreamError, DataError
from bootstream.events.survey import SAMPLE_EVENTS
from bootstream.files.reader import Files
from bootstream.pipeline import DryRun, try_events
from bootstream.schema import Definition
from bootstream.schema.tally_warnings import empty_warnings, flag_warnings, rejected_events
from bootstream.store import Store
from bootstream_consumers import try_metrics
from bootstream_consumers.settings import Source
from bootstream_service.cli.tallies import format_counts, format_rejects
from bootstream_service.cli.terminal import plural
from bootstream_service.runtime.logs import escape_controls

_MARGIN = " " * 6  # under the subject of a check's line


class FileCheck(NamedTuple):
    passed: bool
    runs: dict[str, DryRun]
    """By metric. For an outcome it is the run of the exposures, which have its groups."""


def report_latest(
    store: Store, name: str, source: Source, metrics: Mapping[str, Definition]
) -> dict[str, DryRun]:
    """Print and return what each metric would do with the source's latest events, if any.

    Nothing here fails the check: a metric's events may be rare, or not sent yet.
    """
    try:
        runs = try_metrics(store, name, source, metrics, SAMPLE_EVENTS)
    except BootstreamError as error:
        print(escape_controls(f"warn  sample of {name}: {error}"), flush=True)
        return {}
    if not runs:
        print(f"{_MARGIN}It holds no events to try; pass some with --sample FILE.", flush=True)
    for metric, found in runs.items():
        _print_run(metric, metrics[metric], found, if_none_counts="warn")
    return runs


def check_files(files: Sequence[Files], metrics: Mapping[str, Definition]) -> FileCheck:
    """Print what each metric would do with the file that suits it best. Each must count some.

    An outcome's exposures and its own events are tried apart. If they come from two sources, the
    files need not hold both, so either is enough.
    """
    passed, runs = True, {}
    tried: dict[str, DryRun | DataError] = {}
    for name, definition in metrics.items():
        join = definition.join
        labels = [f"the exposures of {join.name}", name] if join else [name]
        sides = dict(zip(labels, definition.sides, strict=True))
        new = {
            label: max((_try_file(file, sides[label]) for file in files), key=_counted)
            for label in sides
            if label not in tried
        }
        tried |= new
        counts = [_counted(tried[label]) > 0 for label in sides]
        passes = any(counts) if join and join.has_two_sources else all(counts)
        mark = "warn" if passes else "FAIL"
        for label, found in new.items():
            if isinstance(found, DataError):
                print(escape_controls(f"{mark}  sample for {label}: {found}"), flush=True)
            else:
                _print_run(label, sides[label], found, if_none_counts=mark)
        if not passes and any(counts):
            print(
                f"FAIL  sample for {name}: it needs both exposures and the outcome's events; "
                "if they are in two files, pass --sample for each",
                flush=True,
            )
        passed &= passes
        if isinstance(first := tried[labels[0]], DryRun):
            runs[name] = first
    return FileCheck(passed, runs)


def _counted(run: DryRun | DataError) -> int:
    return run.tally.counted if isinstance(run, DryRun) else -1


def _try_file(files: Files, definition: Definition) -> DryRun | DataError:
    try:
        run = try_events(definition, files.raw_events(definition))
        return run._replace(hints=tuple(_only_in_files(files, definition)))
    except DataError as error:
        return error


def _only_in_files(files: Files, definition: Definition) -> Iterator[str]:
    """A hint if the start of the file has events that the metric's source would reject."""
    if definition.source is None:
        return
    loaded, sent = (
        try_events(definition, islice(files.raw_events(definition, lenient=lenient), 1)).tally
        for lenient in (True, False)
    )
    further = Counter(sent.rejects) - Counter(loaded.rejects)
    if sent.counted < loaded.counted and (found := rejected_events(replace(sent, rejects=further))):
        yield (
            f"Files are read more leniently than streams. Sent to the source as they are written, "
            f"{found.share:.0%} of these events would be rejected, mostly as {found.reason}. "
            f"{found.remedy}"
        )


def _print_run(name: str, definition: Definition, found: DryRun, if_none_counts: str) -> None:
    tally, warnings = found.tally, list(_warnings(definition, found))
    mark = if_none_counts if not tally.counted else "warn" if warnings else "ok"
    groups = f", in {plural(found.groups, 'group')}" if definition.group_by else ""
    lines = [f"{mark:<4}  sample for {name}: {format_counts(tally)}{groups}"]
    if tally.rejects:
        lines.append(indent(format_rejects(tally, "first"), _MARGIN))
    lines += [escape_controls(_MARGIN + each) for each in warnings]
    print("\n".join(lines), flush=True)


def _warnings(definition: Definition, found: DryRun) -> Iterator[str]:
    tally = found.tally
    yield from found.hints
    if rejected := rejected_events(tally):
        yield rejected.remedy
    for each in (*empty_warnings(tally, "It has no events."), *flag_warnings(tally)):
        if not (found.hints and each.code == "missing_field"):
            yield each.message
    if found.groups > definition.max_groups:
        yield f'Groups past {definition.max_groups:,} count under "(other)"; raise max_groups.'
