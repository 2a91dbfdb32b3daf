"""An answer as people read it, in a terminal or a notebook."""

import html
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from bootstream.errors import printable
from bootstream.results.export import Record, column_names, records
from bootstream.results.rows import Result
from bootstream.results.table_layout import text_table
from bootstream.schema import Caveat

# A printed table leaves these out, or shows them once in its heading.
_IN_HEADING = ("stat", "effect", "level", "method")
_LEFT_OUT = ("warnings", "baseline_n")
_ONLY_IF_KNOWN = (
    *("design_effect", "distinct", "gain", "hotelling_p_value", "dempster_p_value"),
    *("out_of_bag_error", "out_of_bag_mean", "out_of_bag_share"),
)
_IN_UNITS_OF_THE_ESTIMATE = (
    "estimate",
    "se",
    "low",
    "high",
    "band_low",
    "band_high",
    "bagged",
    "detectable_effect",
)
_UNSIGNED = ("se", "detectable_effect")
_MAX_WARNINGS, _MAX_LABELS = 20, 3  # so that warnings do not push the table off the screen
_MAX_NOTEBOOK_ROWS = 100  # about three screens
_MAX_PLAIN = 1e15  # float64 holds about 15 digits, so larger numbers are printed with an exponent

_Table = tuple[str, dict[str, bool], list[list[str]]]
"""The heading; the column names, each with whether it holds numbers; and the rows of text."""


@dataclass(frozen=True)
class Report:
    """An answer for display: tables of rows, then remarks, then warnings."""

    metric: str
    covered: tuple[datetime, datetime] | None
    sections: Sequence[tuple[str, Sequence[Result]]]
    """Each table's title and rows. The first holds the results."""
    remarks: Sequence[str]
    warnings: Sequence[Caveat]

    def text(self) -> str:
        """For a terminal, with control characters escaped."""
        tables = (
            f"{heading}\n{text_table([columns, *cells], columns.values())}" if cells else heading
            for heading, columns, cells in _tables(self)
        )
        return "\n".join(["\n\n".join(tables), *_footer(self)])

    def html(self) -> str:
        """For a notebook, with markup escaped."""
        text = ""
        for heading, columns, cells in _tables(self):
            head = f"{_tags('caption', [heading])}<thead><tr>{_tags('th', columns)}</tr></thead>"
            body = "".join(f"<tr>{_tags('td', row)}</tr>" for row in cells[:_MAX_NOTEBOOK_ROWS])
            text += f"<table>{head}<tbody>{body}</tbody></table>"
            if more := len(cells[_MAX_NOTEBOOK_ROWS:]):
                text += _tags("p", [f"… and {more:,} more rows, which to_polars() has."])
        return text + _tags("p", _footer(self))


def _tags(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def _tables(report: Report) -> list[_Table]:
    (title, results), *others = report.sections
    rows = records(results)
    same = {
        name: rows[0][name]
        for name in column_names(rows)
        if (name in _IN_HEADING or name.startswith("baseline."))
        and all(row.get(name) == rows[0].get(name) for row in rows)
    }
    first = _table(_heading(report, title, same), results, rows, same)
    return [first, *(_table(name, more, records(more), {}) for name, more in others if more)]


def _table(heading: str, results: Sequence[Result], rows: list[Record], same: Record) -> _Table:
    hidden = {*_LEFT_OUT, *(name for result in results[:1] for name in result._hidden)}
    hidden |= _repeated_in_baseline(results)
    labels = {
        name for row in results for name in (*getattr(row, "group", ()), *getattr(row, "at", ()))
    }
    names = [
        name
        for name in column_names(rows)
        if name not in same
        and name not in hidden
        and (name in labels or name.partition(".")[0] not in hidden)
        and (name not in _ONLY_IF_KNOWN or any(row.get(name) is not None for row in rows))
    ]
    columns = {
        printable(name): _holds_numbers([row.get(name) for row in rows], name in labels)
        for name in names
    }
    cells = [[_cell(row, name, name in labels) for name in names] for row in rows]
    return printable(heading), columns, cells


def _repeated_in_baseline(results: Sequence[Result]) -> set[str]:
    """The baseline's columns that equal the group's in every row, such as that of a second `by`."""
    pairs = [(getattr(row, "group", {}), getattr(row, "baseline", None) or {}) for row in results]
    return {
        f"baseline.{field}"
        for field in (pairs[0][1] if pairs else ())
        if all(group.get(field) == baseline.get(field) for group, baseline in pairs)
    }


def _holds_numbers(values: list[Any], is_label: bool) -> bool:
    known = [value for value in values if value is not None]
    return any(type(value) in (int, float) for value in known) if known else not is_label


def _heading(report: Report, title: str, same: Record) -> str:
    about = [same.get("stat"), same.get("effect"), title]
    if baseline := [_text(value) for name, value in same.items() if name.startswith("baseline.")]:
        about.append(f"against {', '.join(baseline)}")
    if "level" in same:
        method = f" ({same['method']})" if "method" in same else ""
        about.append(f"{same['level'] * 100:g}% interval{method}")
    if report.covered:
        about.append(time_range(*report.covered))
    return f"{report.metric}: {', '.join(filter(None, about))}".removesuffix(": ")


def _footer(report: Report) -> list[str]:
    """The remarks, then each distinct warning once, with the groups that it is about."""
    notes = [caveat.message for caveat in report.warnings]
    rows_with: dict[str, list[str]] = {}
    for row, caveat, subject in row_warnings(report.sections[0][1]):
        label = ", ".join(map(_text, getattr(row, "group", {}).values()))
        if hasattr(row, "until"):
            label = f"{label} step ending {_time(row.until)}".strip()
        if caveat.message not in notes:
            place = " in ".join(filter(None, (subject, label)))
            rows_with.setdefault(caveat.message, []).append(place)
    for message, labels in list(rows_with.items())[:_MAX_WARNINGS]:
        labels = list(dict.fromkeys(labels))
        more = f" and {len(labels) - _MAX_LABELS:,} more" if labels[_MAX_LABELS:] else ""
        notes.append(f"{'; '.join(labels[:_MAX_LABELS])}{more}: {message}".removeprefix(": "))
    if len(rows_with) > _MAX_WARNINGS:
        notes.append(f"The rows have {len(rows_with) - _MAX_WARNINGS:,} more warnings.")
    return [printable(line) for line in (*report.remarks, *(f"warning: {note}" for note in notes))]


def row_warnings(rows: Sequence[Any]) -> Iterator[tuple[Any, Caveat, str]]:
    """Each warning as (row, warning, its term, outcome or entities). That is "" if all have it."""
    groups = [tuple(getattr(row, "group", {}).values()) for row in rows]
    sizes = Counter(groups)
    found = [(g, row, each) for g, row in zip(groups, rows, strict=True) for each in row.warnings]
    counts = Counter((group, caveat) for group, _, caveat in found)
    for group, row, caveat in found:
        name = getattr(row, "term", getattr(row, "outcome", ""))
        name = name or " × ".join(getattr(row, "entities", ()))
        # A warning of collinear columns names them itself.
        general = counts[group, caveat] == sizes[group] or caveat.code == "collinear"
        yield row, caveat, "" if general else name


def _cell(row: Record, name: str, is_label: bool) -> str:
    value = row.get(name)
    if isinstance(value, datetime):
        return _time(value)
    if value is None and not is_label:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return printable(_text(value))
    if isinstance(value, int):
        return f"{value:,}"
    if name in _IN_UNITS_OF_THE_ESTIMATE and row.get("effect") == "relative":
        percent = _to_precision(100 * value, 100 * (row.get("se") or 0))
        return f"+{percent}%" if value > 0 and name not in _UNSIGNED else f"{percent}%"
    if name in _IN_UNITS_OF_THE_ESTIMATE:
        return _to_precision(value, row.get("se") or 0)
    if name in ("effective_n", "design_effect", "gain", "more_days"):
        return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"
    if name in ("training_error", "out_of_bag_error", "out_of_bag_mean") and value < _MAX_PLAIN:
        return _to_precision(value, value / 10)
    if name in ("r_squared", "out_of_bag_share"):
        return f"{value:.3f}"
    is_p = not is_label and (name.startswith("p_") or name.endswith("_p_value"))
    return f"{value:.2g}" if is_p else _to_precision(value, 0)


def _to_precision(value: float, se: float) -> str:
    """To the third digit of the standard error, or to six digits where there is none."""
    if not se:
        return f"{value:,.0f}" if 1e5 <= abs(value) < _MAX_PLAIN else f"{value:,.6g}"
    decimals = 2 - math.floor(math.log10(se))
    if decimals > 12 or abs(value) >= _MAX_PLAIN:
        return f"{value:.6g}"
    return f"{value:,.{max(decimals, 0)}f}"


def time_range(since: datetime, until: datetime) -> str:
    """To the minute, in UTC or with the offsets of the metric's time zone."""
    if since.utcoffset() or until.utcoffset():
        return " to ".join(end.isoformat(" ", "minutes") for end in (since, until))
    return f"{_time(since)} to {_time(until)} UTC"


def _time(time: datetime) -> str:
    return time.isoformat(" ", "minutes").removesuffix("+00:00")


def _text(value: Any) -> str:
    return "(missing)" if value is None else str(value)
