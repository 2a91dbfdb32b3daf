"""How much the entities matter: from the events if they can be read again, else from the sums."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

import bootstream.questions.findings as verdicts
from bootstream.cells.replay import Chunks, ReplaySource
from bootstream.cells.source import Request, SumsSource
from bootstream.errors import UsageError
from bootstream.inference.interval import infer
from bootstream.kernel.keys import position_keys, seeded
from bootstream.questions import windows
from bootstream.questions.replicates import scope_of, subjects
from bootstream.results.diagnosis import Diagnosis, EntitySet
from bootstream.schema.definition import Definition
from bootstream.schema.queries import DiagnoseQuery
from bootstream.statistics.distribution import BootstrapDistribution
from bootstream.statistics.duplication import Duplication, Subset, joint_keys, subsets
from bootstream.statistics.parametric import SIMULATED
from bootstream.statistics.registry import lookup, of_no_events
from bootstream.sums.distinct import Distinct

_UNKNOWN = dict.fromkeys(
    ("level_duplication", "variable_duplication", "total_gain", "needed", "overstatement")
)


def answer(source: SumsSource, query: DiagnoseQuery) -> Diagnosis:
    if query.method in SIMULATED:
        raise UsageError(f"{query.method} takes no account of entities; use another method")
    if not source.definition.entities:
        raise UsageError(
            "diagnose shows what entity fields do, and this metric has none; name each field "
            "that events might share (for a file, with --entity)"
        )
    # A statistic per entity means nothing under other entities.
    if isinstance(source, ReplaySource) and Distinct not in lookup(query.stat).kinds:
        return _from_events(source, query)
    return _from_sums(source, query)


def _from_events(source: ReplaySource, query: DiagnoseQuery) -> Diagnosis:
    definition = source.definition.model_copy(update={"distinct": False})
    chunks = list(source.chunks(definition))
    held = ReplaySource(source.name, lambda _: chunks, definition)
    names, everything = definition.entities, tuple(range(len(definition.entities)))

    def under(subset: Subset, joined: bool = False) -> BootstrapDistribution:
        entities = tuple(names[field] for field in subset[: 1 if joined else None])
        rekeyed = partial(_rekeyed, chunks, subset, joined)
        given = definition.model_copy(update={"entities": entities})
        return _the_one(ReplaySource(source.name, rekeyed, given), query)[0]

    whole, envelope = _the_one(held, query)
    results = {subset: under(subset) for subset in subsets(everything)[:-1]} | {everything: whole}
    rows = {
        subset: _row([names[at] for at in subset], results[subset], query) for subset in results
    }
    if not whole.n:
        return _diagnosis(list(rows.values()), envelope, {"verdict": [verdicts.NO_VERDICT]})

    plan = partial(windows.window, query) if query.windowed else None
    selected = held.events(Request((), scope_of(held, query).selection, plan))
    duplication = Duplication.of(np.concatenate([events.keys for events in selected]))
    plain = rows[()]["se"]
    for subset, row in rows.items():
        row["distinct"] = duplication.distinct.get(subset, whole.n)
        row["gain"] = duplication.gains.get(subset, 1.0)
        row["design_effect"] = (row["se"] / plain) ** 2 if plain and row["se"] else None
    findings: dict[str, Any] = {
        "level_duplication": duplication.level,
        "variable_duplication": duplication.variable,
        "total_gain": sum(duplication.gains.values()),
        "verdict": [verdicts.NO_VERDICT],
    }
    if all(row["se"] for row in rows.values()):
        errors = {u: (results[u] if len(u) < 2 else under(u, joined=True)).se for u in results}
        findings |= verdicts.of_events(definition, {u: (errors[u] / whole.se) ** 2 for u in errors})
    findings["verdict"] += verdicts.about_duplication(duplication)
    return _diagnosis(list(rows.values()), envelope, findings)


def _rekeyed(chunks: Chunks, subset: Subset, joined: bool, definition: Definition) -> Chunks:
    """The same events, with only these fields' keys, or with one key for them together."""
    first = 0
    for events, tally in chunks:
        if not subset:
            positions = np.arange(first, first + len(events), dtype=np.uint64)
            keys = seeded(position_keys("", positions), definition.seed)[:, None]
        else:
            keys = joint_keys(events.keys, subset)[:, None] if joined else events.keys[:, subset]
        first += len(events)
        yield replace(events, keys=keys), tally


def _from_sums(source: SumsSource, query: DiagnoseQuery) -> Diagnosis:
    definition = source.definition
    result, envelope = _the_one(source, query)
    rows = [row := _row(list(definition.entities), result, query)]
    findings: dict[str, Any] = {"verdict": [verdicts.NO_VERDICT]}
    # The count's variance is n times the total gain. A comparison has no one count.
    if result.n and not query.compares and query.stat != "conversion":
        findings["total_gain"] = gain = result.n / result.effective_n
        row["gain"] = gain if len(definition.entities) == 1 else None
    if Distinct in lookup(query.stat).kinds:
        findings["verdict"] = [verdicts.PER_ENTITY]
    elif row["se"]:
        textbook = math.sqrt(result.textbook_variance or 0) if row["design_effect"] else None
        findings |= verdicts.of_sums(definition, row["se"], textbook)
        if textbook:
            half = textbook * float(ndtri((1 + query.level) / 2))
            plain = {"entities": [], "gain": 1.0, "se": textbook, "design_effect": 1.0}
            plain |= {"low": result.estimate - half, "high": result.estimate + half}
            plain |= {"method": "normal", "effective_n": result.n, "replicates": [], "warnings": []}
            rows.insert(0, row | plain)
    return _diagnosis(rows, envelope, findings)


def _the_one(
    source: SumsSource, query: DiagnoseQuery
) -> tuple[BootstrapDistribution, dict[str, Any]]:
    found, envelope = subjects(scope_of(source, query), query)
    if len(found) > 1:
        raise UsageError(
            f"diagnose looks at one group, or one comparison, and this names {len(found):,}; "
            "choose with where"
        )
    return found[0].result if found else of_no_events(source.definition), envelope


def _row(
    entities: list[str], result: BootstrapDistribution, query: DiagnoseQuery
) -> dict[str, Any]:
    return infer(result, query).fields() | {
        "entities": entities,
        "distinct": None,
        "gain": None,
        "stat": query.stat,
        "effect": query.effect if query.compares else None,
        "replicates": result.sorted.tolist(),
    }


def _diagnosis(
    rows: list[dict[str, Any]], envelope: dict[str, Any], findings: dict[str, Any]
) -> Diagnosis:
    return Diagnosis(results=[EntitySet(**row) for row in rows], **_UNKNOWN | findings | envelope)
