"""The Python API, with no server."""

import inspect
import json
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import bootstream
import bootstream_consumers
from bootstream import Answer, Bootstrap, connect, weight_matrix
from tests.compatibility.comparison import includes
from tests.compatibility.release_0_1 import fields
from tests.compatibility.release_0_1.orders import COLUMNS, ORDERS, START
from tests.compatibility.release_0_1.outputs import (
    attributes,
    brief,
    csv_table,
    document,
    error_classes,
    printed_table,
    raised,
    steady,
    type_name,
    types,
    whole,
)
from tests.compatibility.release_0_1.questions import BASELINE_WINDOWS, KEYS, PARAMETERS

STATS = (
    *("mean", "sum", "variance", "std", "count", "ratio", "covariance", "correlation"),
    *("median", "p90", "p12.5", "per_entity", "conversion"),
)
METHODS = ("expanded", "percentile", "basic", "normal", "bca", "anytime")
COVARIATES = (
    *("hour:polynomial", "hour:polynomial=3@10", "hour:steps", "hour:steps=3", "hour:steps@5,10"),
    *("hour:spline", "hour:spline=5", "hour:spline@0,12,24", "country:levels"),
    "country:levels@FR,DE",
    {"field": "hour", "polynomial": 2, "centre": 12},
    {"field": "hour", "steps": [8, 16]},
    {"field": "hour", "spline": 4},
    {"field": "country", "levels": []},
)
SMALL = {"value": "amount", "entities": "user", "replicates": 64}


def run():
    metric = Bootstrap(**KEYS).update(ORDERS)
    return {
        "names": _names(),
        "signatures": _signatures(),
        "questions": {question: _question(metric, question) for question in PARAMETERS},
        "parameters": _parameters(metric),
        "keys": _keys(),
        "regression": _regression(),
        "data": _data(),
        "weight_matrix": _weight_matrices(),
        "errors": _errors(metric),
    }


def _small(events=ORDERS, **keys):
    return Bootstrap(**SMALL | keys).update(events)


def _names():
    health = "source state detail ready lag events_read commits"
    return {
        package.__name__: includes(sorted(n for n in package.__all__ if getattr(package, n)))
        for package in (bootstream, bootstream_consumers)
    } | {"Health": attributes(bootstream_consumers.Health("shop"), dict.fromkeys(health.split()))}


def _signatures():
    functions = {"Bootstrap": Bootstrap, "connect": connect, "weight_matrix": weight_matrix}
    functions |= {name: getattr(Bootstrap, name) for name in ("update", *PARAMETERS)}
    functions |= {name: getattr(Answer, name) for name in ("to_polars", "to_pandas", "to_csv")}
    found = {}
    for name, function in functions.items():
        listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
        by_position = [one.name for one in listed if one.kind is one.POSITIONAL_OR_KEYWORD]
        found[name] = {
            "positions": {argument: index for index, argument in enumerate(by_position)},
            "defaults": {one.name: one.default for one in listed if one.default is not one.empty},
        }
    return found


def _question(metric, question):
    ask = getattr(metric, question)
    answer = ask(**PARAMETERS[question])
    frame = answer.to_polars()
    seen = {
        "defaults": whole(ask()),
        "every parameter": whole(answer),
        "last": brief(ask(last="1h30m", **{"step": "1h"} if question == "series" else {})),
        "types": types(answer, json.loads(answer.model_dump_json())),
        "is an Answer": isinstance(answer, Answer),
        "indexes and iterates": [answer[i] for i in range(len(answer))] == list(answer),
        "its rows are results": list(answer) == answer.results,
        "csv": csv_table(answer.to_csv()),
        "polars": {"rows": frame.height, "columns": includes(map(_typed, frame))},
        "pandas": list(answer.to_pandas().columns) == frame.columns,
        "printed": printed_table(str(answer), "p_value" if question == "drift" else "estimate"),
        "notebook": "<table" in answer._repr_html_(),
    }
    return steady(question, seen)


def _typed(column):
    return f"{column.name}: {column.dtype.base_type()}"


def _parameters(metric):
    paid = _small(value="paid", binary=True, distinct=True, group_by="variant")
    two_fields = {"entities": ["user", "product"], "group_by": "variant"}
    start = START + timedelta(hours=1)
    answers = {stat: metric.estimate(stat) for stat in STATS}
    answers |= {method: metric.compare(method=method) for method in METHODS}
    answers |= {
        "exact": paid.estimate(method="exact"),
        "exact comparison": paid.compare("conversion", method="exact"),
        "count by default": _small(value=None).estimate(),
        "by two fields": metric.estimate(by=["variant", "country"]),
        "within each country": metric.compare(by=["variant", "country"], baseline="A"),
        "where as a dict": metric.estimate(where={"country": ["DE", "FR"], "variant": "B"}),
        "since an epoch count": metric.estimate(since=int(start.timestamp())),
        "until with an offset": metric.estimate(until="2024-03-04T11:00+02:00"),
        "split as a dict": metric.compare(split={"A": 1, "B": 1}),
        "split equally": metric.compare(split="equal"),
        "control is the baseline": _small(
            [order | {"arm": ("b", "control")[order["variant"] == "B"]} for order in ORDERS],
            group_by="arm",
        ).compare(),
        "two entity fields": _small(**two_fields).estimate(),
    }
    seen = {name: brief(answer) for name, answer in answers.items()}
    seen["diagnose kept events"] = whole(_small(keep_events=True, **two_fields).diagnose())
    for name, window in BASELINE_WINDOWS.items():
        seen[name] = steady("drift", whole(metric.drift(where="variant:A", **window)))
    return seen


def _keys():
    condition = {
        "variant": "A",
        "country": ["DE", "FR"],
        "items": {"one_of": [1, 2, 3]},
        "amount": {"min": 40, "below": 70},
        "hour": {"above": 1, "max": 23},
        "paid": {"present": True},
    }
    every = KEYS | {"source": "shop", "filter": condition, "out_of_bag": True, "binary": False}
    every |= {"sample_size": 20, "weights": "half", "seed": 7, "max_groups": 10}
    every |= {"retention": {"minute": "1h", "hour": "2d", "day": "30d"}, "description": "Orders"}
    metric = Bootstrap(keep_events=False, **every).update(ORDERS)
    vectors = [order | dict(zip("xyz", order["embedding"], strict=True)) for order in ORDERS]
    spread = _small(vectors, vector=["x", "y", "z"], group_by="variant", sample_size=20)
    return {
        "defaults": fields.read(Bootstrap().definition, fields.DEFINITION),
        "with defaults": whole(Bootstrap(value="amount").update(ORDERS).replicates()),
        "every key": fields.read(metric.definition, fields.DEFINITION),
        "with every key": brief(metric.estimate()),
        "tally": fields.read(metric.tally, fields.TALLY),
        "exponential": brief(_small(weights="exponential").estimate()),
        "a field for each dimension": steady("drift", whole(spread.drift())),
    }


def _regression():
    seen = {}
    for covariate in COVARIATES:
        fit = whole(_small(covariates=[covariate]).regress())
        seen[str(covariate)] = {"covariates": fit["covariates"], "fits": fit["fits"]}
    metric = _small(covariates=["hour:spline", "country:levels"])
    fit = metric.regress(at={"hour": [4, 12], "country": "DE"}, sizes="4..5,7")
    seen["sizes"] = whole(fit)
    seen["types"] = types(fit, json.loads(fit.model_dump_json()))
    seen["terms"] = [row.term for row in fit]
    for at in ("hour:2..20", "3,9"):
        seen[f"at {at}"] = whole(metric.regress(at=at))["curve"]
    for table, column in {"curve": "bagged", "fits": "r_squared", "sizes": "best"}.items():
        seen[table + " table"] = {
            "csv": csv_table(fit.to_csv(table=table)),
            "polars": includes(fit.to_polars(table).columns),
            "pandas": includes(fit.to_pandas(table).columns),
            "printed": printed_table(str(fit), column),
        }
    return seen


def _data():
    forms = {
        "list of dicts": ORDERS,
        "dict of arrays": {name: np.array(values) for name, values in COLUMNS.items()},
        "polars": pl.DataFrame(COLUMNS),
        "pandas": pd.DataFrame(COLUMNS),
        "arrow": pa.table(COLUMNS),
    }
    metrics = {name: _small(data) for name, data in forms.items()}
    first, second = _small(ORDERS[:300]), _small(ORDERS[300:])
    metrics |= {
        "dotted path": _small([one | {"order": one} for one in ORDERS], value="order.amount"),
        "two updates": _small(ORDERS[:300]).update(data=ORDERS[300:]),
        "plus": first + second,
        "sum": sum([first, second]),
        "pickled": pickle.loads(pickle.dumps(first)) + second,
    }
    return {name: brief(metric.estimate()) for name, metric in metrics.items()}


def _weight_matrices():
    ids = {name: COLUMNS[name][:30] for name in ("user", "product")}
    matrices = {
        "defaults": weight_matrix({"user": ids["user"]}),
        "a number": weight_matrix(30, replicates=20),
        "half": weight_matrix(pl.DataFrame(ids), replicates=20, weights="half", seed=7),
        "exponential": weight_matrix(ids=ids, replicates=20, weights="exponential"),
    }
    return {
        name: {
            "type": f"{type_name(matrix)} of {matrix.dtype}",
            "shape": matrix.shape,
            "first row": matrix[0, :8].tolist(),
            "row sums": document(matrix.sum(axis=1).tolist()),
        }
        for name, matrix in matrices.items()
    }


def _errors(metric):
    names = [name for name in bootstream.__all__ if name.endswith("Error")]
    return {name: error_classes(getattr(bootstream, name)) for name in names} | {
        "an unknown key": raised(Bootstrap, valeu="amount"),
        "an unknown parameter": raised(metric.estimate, levl=0.9),
        "a level over one": raised(metric.estimate, level=2),
        "an unknown table": raised(metric.estimate().to_polars, "curves"),
        "a field in no row": raised(_small, value="price"),
        "adding unlike metrics": raised(lambda: _small() + _small(seed=1)),
        "a malformed URL": raised(connect, "no URL"),
    }
