"""An answer's rows as a flat table: for a spreadsheet or a data frame."""

import csv
import io
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

from bootstream.errors import printable
from bootstream.results.rows import Replicates, Result

Record = dict[str, Any]

# These say what a row is about, so their columns come first.
_LABELS = ("group", "baseline", "at")
_FIRST = ("since", "until", "outcome")


def records(rows: Sequence[Result]) -> list[Record]:
    """Flat rows: a column for each group field, and a row for each replicate."""
    flat: list[Record] = []
    for row in rows:
        record = _flatten(row)
        if isinstance(row, Replicates):
            flat += [record | {"replicate": b, "value": x} for b, x in enumerate(row.replicates)]
        else:
            flat.append(record)
    return flat


def _flatten(row: Result) -> Record:
    optional = _optional_fields(type(row))
    fields = {name: value for name, value in row if value is not None or name not in optional}
    taken = {*fields, "replicate", "value"}
    labels: Record = {name: fields[name] for name in _FIRST if name in fields}
    record: Record = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            target = labels if name in _LABELS else record
            for field, inner in value.items():
                bare = name in ("group", "at") and field not in taken and field not in labels
                target[field if bare else f"{name}.{field}"] = inner
        elif name == "warnings":
            record[name] = " ".join(caveat.code for caveat in value)
        elif name == "entities" and isinstance(value, list):
            record[name] = " × ".join(value) or "(none)"
        elif not isinstance(value, list) and name not in _LABELS:
            record[name] = value
    return labels | record


@cache
def _optional_fields(row_type: type[Result]) -> set[str]:
    return {name for name, field in row_type.model_fields.items() if field.exclude_if}


def to_csv(rows: list[Record], *, header: bool = True) -> str:
    """CSV text that is safe to open in a spreadsheet. It is empty if there are no rows."""
    columns = column_names(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerows([map(_csv_value, columns)] if rows and header else [])
    writer.writerows([_csv_value(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _csv_value(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if not isinstance(value, str):
        return value
    value = "".join(c if c in "\t\r\n" else printable(c) for c in value)
    formula = re.match(r"\s*[=+\-@]|[\t\r]", value) and not re.fullmatch(r"-\d+(\.\d+)?", value)
    return f"'{value}" if formula else value


def column_names(rows: list[Record]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))
