"""An answer as people read it, in a terminal or a notebook."""

import html
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rich.cells import cell_len

from bootstream.results.answer import Answer, Caveat, Result
from bootstream.results.export import Record, column_names, printable, records

# A person's table leaves these out, or says them once in its heading.
_IN_HEADING = ("stat", "effect", "level", "method")
_LEFT_OUT = ("warnings", "baseline_n")
_ONLY_IF_KNOWN = (
    *(
        "design_effect",
        "distinct",
        "gain",
        "out_of_bag_error",
        "out_of_bag_mean",
        "out_of_bag_share",
    ),
    *("hotelling_p_value", "dempster_p_value"),
)
_IN_UNITS_OF_THE_ESTIMATE = ("estimate", "se", "low", "high", "band_low", "band_high", "bagged")


@dataclass(frozen=True)
class _Table:
    heading: str
    columns: dict[str, bool]
    """Whether each holds numbers."""
    cells: list[list[str]]

    def text(self) -> str:
        lines = [self.heading]
        widths = [max(map(cell_len, each)) for each in zip(self.columns, *self.cells, strict=True)]
        for cells in [list(self.columns), *self.cells] if self.cells else []:
            padded = (
                " " * (width - cell_len(cell)) + cell
                if right
                else cell + " " * (width - cell_len(cell))
                for cell, width, right in zip(cells, widths, self.columns.values(), strict=True)
            )
            lines.append("  ".join(padded).rstrip())
        return "\n".join(lines)

    def html(self) -> str:
        body = "".join(f"<tr>{_tags('td', cells)}</tr>" for cells in self.cells)
        head = f"<thead><tr>{_tags('th', self.columns)}</tr></thead>"
        return f"<table>{_tags('caption', [self.heading])}{head}<tbody>{body}</tbody></table>"


def to_text(answer: Answer[Any]) -> str:
    return "\n".join(["\n\n".join(table.text() for table in _tables(answer)), *_below(answer)])


def to_html(answer: Answer[Any]) -> str:
    return "".join(table.html() for table in _tables(answer)) + _tags("p", _below(answer))


def _tags(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def _tables(answer: Answer[Any]) -> list[_Table]:
    (title, results), *others = answer._sections()
    rows = records(results)
    same = {
        name: rows[0][name]
        for name in column_names(rows)
        if (name in _IN_HEADING or name.startswith("baseline."))
        and all(row.get(name) == rows[0].get(name) for row in rows)
    }
    first = _table(_heading(answer, title, same), results, rows, same)
    return [first, *(_table(name, more, records(more), {}) for name, more in others if more)]


def _table(heading: str, results: Sequence[Result], rows: list[Record], same: Record) -> _Table:
    unshown = {*_LEFT_OUT, *(name for result in results[:1] for name in result._unshown)}
    labels = {
        name for row in results for name in (*getattr(row, "group", ()), *getattr(row, "at", ()))
    }
    names = [
        name
        for name in column_names(rows)
        if name not in same
        and name not in unshown
        and (name in labels or name.partition(".")[0] not in unshown)
        and (name not in _ONLY_IF_KNOWN or any(row.get(name) is not None for row in rows))
    ]
    columns = {
        printable(name): _holds_numbers([row.get(name) for row in rows], name in labels)
        for name in names
    }
    cells = [[_cell(row, name, name in labels) for name in names] for row in rows]
    return _Table(printable(heading), columns, cells)


def _holds_numbers(values: list[Any], is_label: bool) -> bool:
    known = [value for value in values if value is not None]
    return any(type(value) in (int, float) for value in known) if known else not is_label


def _below(answer: Answer[Any]) -> list[str]:
    return [printable(line) for line in (*answer._remarks(), *_notes(answer))]


def _heading(answer: Answer[Any], title: str, same: Record) -> str:
    about = [same.get("stat"), same.get("effect"), title]
    if baseline := [_text(value) for name, value in same.items() if name.startswith("baseline.")]:
        about.append(f"against {', '.join(baseline)}")
    if "level" in same:
        method = f" ({same['method']})" if "method" in same else ""
        about.append(f"{same['level'] * 100:g}% interval{method}")
    if answer.since and answer.until:
        about.append(f"{answer.since:%Y-%m-%d %H:%M} to {answer.until:%Y-%m-%d %H:%M} UTC")
    return f"{answer.metric}: {', '.join(filter(None, about))}".removesuffix(": ")


def _notes(answer: Answer[Any]) -> list[str]:
    """Each distinct warning once, with the groups that it is about."""
    said = [caveat.message for caveat in answer.warnings]
    rows_with: dict[str, list[str]] = {}
    for row, caveat, subject in row_warnings(answer):
        label = ", ".join(map(_text, getattr(row, "group", {}).values()))
        if hasattr(row, "until"):
            label = f"{label} to {row.until:%Y-%m-%d %H:%M}".strip()
        if caveat.message not in said:
            place = " ".join(filter(None, (label, subject)))
            rows_with.setdefault(caveat.message, []).append(place)
    for message, labels in list(rows_with.items())[:20]:
        labels = list(dict.fromkeys(labels))
        more = f" and {len(labels) - 3:,} more" if len(labels) > 3 else ""
        said.append(f"{'; '.join(labels[:3])}{more}: {message}".removeprefix(": "))
    if len(rows_with) > 20:
        said.append(f"The rows have {len(rows_with) - 20:,} more warnings.")
    return [f"warning: {note}" for note in said]


def row_warnings(answer: Answer[Any]) -> Iterator[tuple[Any, Caveat, str]]:
    """Each with its row, and with the row's term or entities unless its whole group has it."""
    groups = [tuple(getattr(row, "group", {}).values()) for row in answer]
    sizes = Counter(groups)
    found = [(g, row, each) for g, row in zip(groups, answer, strict=True) for each in row.warnings]
    counts = Counter((group, caveat) for group, _, caveat in found)
    for group, row, caveat in found:
        name = getattr(row, "term", "") or " × ".join(getattr(row, "entities", ()))
        # A warning of collinear columns names them itself.
        general = counts[group, caveat] == sizes[group] or caveat.code == "collinear"
        yield row, caveat, "" if general else name


def _cell(row: Record, name: str, is_label: bool) -> str:
    value = row.get(name)
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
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
        return f"+{percent}%" if value > 0 and name != "se" else f"{percent}%"
    if name in _IN_UNITS_OF_THE_ESTIMATE:
        return _to_precision(value, row.get("se") or 0)
    if name in ("effective_n", "design_effect", "gain"):
        return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"
    if name in ("training_error", "out_of_bag_error", "out_of_bag_mean") and value < 1e15:
        return _to_precision(value, value / 10)
    if name in ("r_squared", "out_of_bag_share"):
        return f"{value:.3f}"
    is_p = not is_label and (name.startswith("p_") or name.endswith("_p_value"))
    return f"{value:.2g}" if is_p else _to_precision(value, 0)


def _to_precision(value: float, se: float) -> str:
    """To the third digit of the standard error, or to six digits where there is none."""
    if not se:
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
    decimals = 2 - math.floor(math.log10(se))
    if decimals > 12 or abs(value) >= 1e15:
        return f"{value:.6g}"
    return f"{value:,.{max(decimals, 0)}f}"


def _text(value: Any) -> str:
    return "(missing)" if value is None else str(value)
