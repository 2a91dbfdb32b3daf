"""An answer as a table: for a terminal, a notebook, a spreadsheet or a data frame."""

import csv
import html
import io
import math
import re
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

from bootstream.answers import Answer, Result

if TYPE_CHECKING:
    import polars as pl

Record = dict[str, Any]

# A person's table leaves these out, or says them once in its heading.
_IN_HEADING = ("stat", "effect", "level", "method")
_LEFT_OUT = ("warnings", "baseline_n")
_IN_UNITS_OF_THE_ESTIMATE = ("estimate", "se", "low", "high")


def records(answer: Answer[Any]) -> list[Record]:
    """Flat rows: a column for each group field, and a row for each replicate."""
    flat: list[Record] = []
    for row in answer.results:
        record = _flatten(row)
        if (replicates := record.pop("replicates", None)) is None:
            flat.append(record)
        else:
            flat += [record | {"replicate": b, "value": x} for b, x in enumerate(replicates)]
    return flat


def _flatten(row: Result) -> Record:
    fields = dict(row)
    taken = {*fields, "replicate", "value"}
    record: Record = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            for field, inner in value.items():
                bare = name == "group" and field not in taken
                record[field if bare else f"{name}.{field}"] = inner
        elif name == "warnings":
            record[name] = " ".join(caveat.code for caveat in value)
        elif name != "baseline" or value is not None:
            record[name] = value
    # Time, then group, then baseline, then the numbers.
    front: list[str] = [name for name in ("since", "until") if name in record]
    front += [name for name in record if name not in fields]
    return {name: record[name] for name in (*front, *record)}


def to_polars(answer: Answer[Any]) -> "pl.DataFrame":
    import polars as pl

    return pl.DataFrame(records(answer), infer_schema_length=None)


def to_csv(answer: Answer[Any]) -> str:
    rows = records(answer)
    # A sheet has no place beside its rows, so each carries the whole answer's warnings too.
    codes = [caveat.code for caveat in answer.warnings]
    for row in rows:
        row["warnings"] = " ".join(dict.fromkeys([*row.get("warnings", "").split(), *codes]))
    columns = _columns(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerows([map(_inert, columns)] if rows else [])
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if not isinstance(value, str):
        return value
    value = "".join(c if c in "\t\r\n" else printable(c) for c in value)
    formula = re.match(r"\s*[=+\-@]|[\t\r]", value) and not re.fullmatch(r"-\d+(\.\d+)?", value)
    return f"'{value}" if formula else value


def to_text(answer: Answer[Any]) -> str:
    heading, columns, rows, notes = _for_people(answer)
    lines = [heading]
    widths = [max(map(cell_len, cells)) for cells in zip(columns, *rows, strict=True)]
    for cells in [list(columns), *rows] if rows else []:
        padded = (
            " " * (width - cell_len(cell)) + cell
            if right
            else cell + " " * (width - cell_len(cell))
            for cell, width, right in zip(cells, widths, columns.values(), strict=True)
        )
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines + notes)


def to_html(answer: Answer[Any]) -> str:
    heading, columns, rows, notes = _for_people(answer)

    def tags(tag: str, texts: Any) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tags('td', cells)}</tr>" for cells in rows)
    head = f"{tags('caption', [heading])}<thead><tr>{tags('th', columns)}</tr></thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>{tags('p', notes)}"


def printable(text: str) -> str:
    """With control characters spelled out, so that text cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _for_people(answer: Answer[Any]) -> tuple[str, dict[str, bool], list[list[str]], list[str]]:
    """The heading, the columns (and whether each holds numbers), the cells and the notes."""
    rows = records(answer)
    same = {
        name: rows[0][name]
        for name in _columns(rows)
        if (name in _IN_HEADING or name.startswith("baseline."))
        and all(row.get(name) == rows[0].get(name) for row in rows)
    }
    names = [
        name
        for name in _columns(rows)
        if name not in same
        and name not in _LEFT_OUT
        and (name != "design_effect" or any(row.get(name) is not None for row in rows))
    ]
    labels = {name for row in answer.results for name in getattr(row, "group", ())}
    columns = {
        printable(name): any(isinstance(row.get(name), int | float) for row in rows)
        for name in names
    }
    cells = [[_cell(row, name, name in labels) for name in names] for row in rows]
    return printable(_heading(answer, same)), columns, cells, list(map(printable, _notes(answer)))


def _heading(answer: Answer[Any], same: Record) -> str:
    about = [same.get("stat"), same.get("effect")]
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
    for row in answer.results:
        label = ", ".join(map(_text, getattr(row, "group", {}).values()))
        if hasattr(row, "until"):
            label = f"{label} to {row.until:%Y-%m-%d %H:%M}".strip()
        for caveat in getattr(row, "warnings", ()):
            if caveat.message not in said:
                rows_with.setdefault(caveat.message, []).append(label)
    for message, labels in list(rows_with.items())[:20]:
        labels = list(dict.fromkeys(labels))
        more = f" and {len(labels) - 3:,} more" if len(labels) > 3 else ""
        said.append(f"{'; '.join(labels[:3])}{more}: {message}".removeprefix(": "))
    if len(rows_with) > 20:
        said.append(f"The rows have {len(rows_with) - 20:,} more warnings.")
    return [f"warning: {note}" for note in said]


def _cell(row: Record, name: str, is_label: bool) -> str:
    value = row.get(name)
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if value is None and not is_label:
        return "–"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return printable(_text(value))
    if isinstance(value, int):
        return f"{value:,}"
    if name in _IN_UNITS_OF_THE_ESTIMATE and row.get("effect") == "relative":
        percent = _to_precision(100 * value, 100 * (row.get("se") or 0))
        return f"+{percent}%" if value > 0 and name != "se" else f"{percent}%"
    if name in _IN_UNITS_OF_THE_ESTIMATE:
        return _to_precision(value, row.get("se") or 0)
    if name in ("effective_n", "design_effect"):
        return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"
    return f"{value:.2g}" if name.startswith("p_") else _to_precision(value, 0)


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


def _columns(rows: list[Record]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))
