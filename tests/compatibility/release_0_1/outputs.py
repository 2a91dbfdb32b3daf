"""What a record keeps of an output: no prose, no clock, and a summary of a long list."""

import csv
import io
import json
import re
from collections.abc import Mapping
from datetime import datetime

from prometheus_client.parser import text_string_to_metric_families

import bootstream
from tests.compatibility.comparison import includes

_PROSE = ("message", "detail", "title", "position")
_FROM_THE_CLOCK = ("last_commit", "commits", "events_per_second", "consumer")
_MAIN_FIELDS = (
    *("group", "baseline", "term", "entities", "since", "until", "method", "estimate", "se"),
    *("low", "high", "n", "p_value", "replicates", "vectors", "baseline_vectors", "permutations"),
)
_LONGEST_LIST = 6


def type_name(value):
    return type(value).__name__


def codes(warnings):
    return includes(sorted({warning["code"] for warning in warnings}))


def document(value):
    """A JSON document, with each text for people and each reading of a clock as its type."""
    if isinstance(value, dict):
        return {key: _field(key, item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if len(value) <= _LONGEST_LIST:
        return [document(item) for item in value]
    summary = {"length": len(value), "first": document(value[0]), "last": document(value[-1])}
    numbers = [item.get("estimate") if isinstance(item, dict) else item for item in value]
    return summary | {"sum": sum(number for number in numbers if isinstance(number, float))}


def _field(key, value):
    if key == "warnings":
        return codes(value)
    if key == "centre":
        return float(value)  # 0 or 0.0, by whether it was given
    if key == "verdict":
        return includes(sorted({type_name(sentence) for sentence in value}))
    return type_name(value) if key in _PROSE or key in _FROM_THE_CLOCK else document(value)


def _as_json(answer):
    return answer if isinstance(answer, dict) else json.loads(answer.model_dump_json())


def whole(answer):
    """Every field of an `Answer`, or of its JSON."""
    return document(_as_json(answer))


def brief(answer):
    """The main fields of each row, for answers of a form that `whole` has recorded elsewhere."""
    rows = _as_json(answer)["results"]
    return document([{key: row[key] for key in _MAIN_FIELDS if key in row} for row in rows])


def without_floats(value):
    """For results that rest on numpy's random streams. The part `draws` has such numbers."""
    if isinstance(value, dict):
        return {key: without_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_floats(item) for item in value]
    return "float" if isinstance(value, float) else value


def steady(question, seen):
    """`seen`, less the numbers that numpy draws for this question."""
    return without_floats(seen) if question == "drift" else seen


def csv_table(text):
    """The columns in order, the number of rows, and the first row."""
    reader = csv.DictReader(io.StringIO(text))
    rows = list(reader)
    first = {name: _cell(name, cell) for name, cell in rows[0].items()}
    return {"columns": includes(reader.fieldnames), "rows": len(rows), "first": first}


def _cell(name, text):
    if name == "warnings":
        return includes(sorted(text.split()))
    return json.loads(text) if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", text) else text


def printed_table(text, column):
    """The columns of the first printed table that has this one."""
    lines = [re.split(r" {2,}", line.strip()) for line in text.splitlines()]
    return includes(next((cells for cells in lines if column in cells), []))


def attributes(value, names):
    """Named attributes as JSON. `names` maps each to the names of its own attributes, or None."""
    if isinstance(value, list | tuple):
        return [attributes(item, names) for item in value]
    if isinstance(value, Mapping):
        return {key: attributes(item, names) for key, item in value.items()}
    if names:
        return {name: attributes(getattr(value, name), inner) for name, inner in names.items()}
    return value.isoformat() if isinstance(value, datetime) else value


def types(value, as_json):
    """The Python type of each field that an object's JSON has, read from its attributes."""
    if isinstance(as_json, dict) and not isinstance(value, Mapping):
        return {
            name: types(getattr(value, name), inner)
            for name, inner in as_json.items()
            if hasattr(value, name) and name not in ("warnings", "centre")
        }
    if isinstance(as_json, list) and as_json:
        return {type_name(value): types(value[0], as_json[0])}
    # By `isinstance`, since numpy's float is a float.
    known = (bool, int, float, str, dict, list, tuple, datetime, type(None))
    return next((kind.__name__ for kind in known if isinstance(value, kind)), "another type")


def raised(function, *arguments, **keys):
    """The documented classes of the error that a call raises, or None."""
    try:
        function(*arguments, **keys)
    except bootstream.BootstreamError as error:
        return error_classes(type(error))
    return None


def error_classes(kind):
    ours = ("Bootstream", "Data", "DefinitionConflict", "Store", "UnknownMetric", "Usage")
    found = [name for name in ours if issubclass(kind, getattr(bootstream, f"{name}Error"))]
    built_in = sorted(base.__name__ for base in kind.__mro__ if base.__module__ == "builtins")
    return {"ours": [f"{name}Error" for name in found], "built in": includes(built_in)}


def prometheus_families(text):
    """By the name of its samples: each family's type, and the names of its labels."""
    return {
        family.samples[0].name: {
            "type": family.type,
            "labels": includes(sorted({name for one in family.samples for name in one.labels})),
        }
        for family in text_string_to_metric_families(text)
    }


def prometheus_samples(text, name, **labels):
    """The values of the samples with these labels, by their other labels. None is no label."""
    found = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if sample.name == name and all(sample.labels.get(k) == v for k, v in labels.items()):
                others = sorted(pair for pair in sample.labels.items() if pair[0] not in labels)
                found[" ".join(map("=".join, others))] = float(sample.value)
    return found
