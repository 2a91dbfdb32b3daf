"""How much the entities matter: from the events if they can be read again, else from the sums."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from bootstream.cells import Batches, Replay, ReplaySource, SumsSource
from bootstream.errors import UsageError
from bootstream.inference import infer
from bootstream.kernel import position_keys, seeded
from bootstream.questions import findings
from bootstream.questions.replicates import distributions, scope_of
from bootstream.questions.scope import Envelope, Scope
from bootstream.results import Diagnosis, EntitySet
from bootstream.schema import Definition, DiagnoseQuery, IntervalOptions, subsets
from bootstream.statistics import BootstrapDistribution
from bootstream.statistics.duplication import Duplication, Subset, joint_keys
from bootstream.statistics.outliers import Outliers, among_moments, among_values
from bootstream.statistics.parametric import SIMULATED
from bootstream.statistics.registry import lookup, of_no_events
from bootstream.sums import Distinct, Histogram, Moments


def answer(source: SumsSource, query: DiagnoseQuery) -> Diagnosis:
    if query.method in SIMULATED:
        raise UsageError(f"{query.method} ignores entities; use another method")
    if not source.definition.entities:
        raise UsageError(
            "diagnose shows what entity fields do, and this metric has none; name each field "
            "that events might share (for a file, with --entity)"
        )
    if query.method == "calibrated":  # It would remove the overcount that is measured here.
        query = query.model_copy(update={"method": "expanded"})
    # A statistic per entity is undefined with other entity fields, so it cannot use the events.
    if source.replay and Distinct not in lookup(query.stat).kinds:
        return _from_events(source, source.replay, query)
    return _from_sums(source, query)


def _from_events(source: SumsSource, replay: Replay, query: DiagnoseQuery) -> Diagnosis:
    definition = source.definition.model_copy(update={"distinct": False})
    batches = list(replay.batches(definition))
    in_memory = ReplaySource(source.name, Replay(lambda _: batches, definition))
    names, everything = definition.entities, tuple(range(len(definition.entities)))

    def with_fields(subset: Subset, joined: bool = False) -> BootstrapDistribution:
        entities = tuple(names[field] for field in subset[: 1 if joined else None])
        rekeyed = partial(_rekeyed, batches, subset, joined)
        given = definition.model_copy(update={"entities": entities})
        return _single(ReplaySource(source.name, Replay(rekeyed, given)), query)[0]

    whole, envelope = _single(in_memory, query)
    results = {u: with_fields(u) for u in subsets(everything)[:-1]} | {everything: whole}
    rows = {u: _row([names[at] for at in u], result, query) for u, result in results.items()}
    found = findings.NO_VERDICT
    if not whole.n:
        return Diagnosis(results=list(rows.values()), **found._asdict(), **envelope)

    selected = list(in_memory.events(scope_of(in_memory, query).request(())))
    duplication = Duplication.of(np.concatenate([events.keys for events in selected]))
    plain = rows[()].se
    for subset, row in rows.items():
        measured = {
            "distinct": duplication.distinct.get(subset, whole.n),
            "gain": duplication.gains.get(subset, 1.0),
            "design_effect": (row.se / plain) ** 2 if plain and row.se else None,
        }
        rows[subset] = row.model_copy(update=measured)
    if all(row.se for row in rows.values()):
        joint = {u: results[u] if len(u) < 2 else with_fields(u, joined=True) for u in results}
        found = findings.from_events(definition, {u: (joint[u].se / whole.se) ** 2 for u in joint})
    found = findings.with_duplication(found, duplication)
    if query.stat == "mean":
        values = np.sort(np.concatenate([events.numbers[:, 0] for events in selected]))
        found = findings.with_outliers(
            found, definition, among_values(values, np.ones(len(values)))
        )
    return Diagnosis(results=list(rows.values()), **found._asdict(), **envelope)


def _rekeyed(batches: Batches, subset: Subset, joined: bool, definition: Definition) -> Batches:
    """The same events, with only these fields' keys, or with one key for them together."""
    first = 0
    for events, tally in batches:
        if not subset:
            positions = np.arange(first, first + len(events), dtype=np.uint64)
            keys = seeded(position_keys("", positions), definition.seed)[:, None]
        else:
            keys = joint_keys(events.keys, subset)[:, None] if joined else events.keys[:, subset]
        first += len(events)
        yield replace(events, keys=keys), tally


def _from_sums(source: SumsSource, query: DiagnoseQuery) -> Diagnosis:
    definition = source.definition
    result, envelope = _single(source, query)
    # The count's variance is n times the total gain. A comparison has no single count.
    has_gain = result.n and not query.compares and query.stat != "conversion"
    total_gain = result.n / result.effective_n if has_gain else None
    row = _row(list(definition.entities), result, query)
    rows = [row.model_copy(update={"gain": total_gain}) if len(row.entities) == 1 else row]
    found = findings.NO_VERDICT
    if Distinct in lookup(query.stat).kinds:
        found = findings.PER_ENTITY
    elif row.se:
        textbook = math.sqrt(result.textbook_variance or 0) if row.design_effect else None
        found = findings.from_sums(definition, row.se, textbook)
        if textbook:
            half = textbook * float(ndtri((1 + query.level) / 2))
            plain = {"entities": [], "gain": 1.0, "se": textbook, "design_effect": 1.0}
            plain |= {"low": result.estimate - half, "high": result.estimate + half}
            plain |= {"method": "normal", "effective_n": result.n, "replicates": [], "warnings": []}
            rows.insert(0, EntitySet(**vars(row) | plain))
    if query.stat == "mean" and result.n:
        found = findings.with_outliers(found, definition, _outliers_in_sums(source, query))
    return Diagnosis(results=rows, **found._replace(total_gain=total_gain)._asdict(), **envelope)


def _outliers_in_sums(source: SumsSource, query: DiagnoseQuery) -> Outliers | None:
    kinds = (Moments, Histogram) if source.definition.quantiles else (Moments,)
    groups = Scope.of(source, query, ()).read(kinds).sums[0]
    if not (sums := next(iter(groups.values()), None)):
        return None
    if Histogram not in kinds:
        return among_moments(sums[Moments])
    counts, least, greatest = sums[Histogram].bins
    return among_values((least + greatest) / 2, counts)


def _single(source: SumsSource, query: DiagnoseQuery) -> tuple[BootstrapDistribution, Envelope]:
    count, found, envelope = distributions(scope_of(source, query), query)
    if count > 1:
        raise UsageError(
            f"diagnose looks at one group, or one comparison, and this selects {count:,}; "
            "choose with where"
        )
    return next(found)[-1] if count else of_no_events(source.definition), envelope


def _row(entities: list[str], result: BootstrapDistribution, query: DiagnoseQuery) -> EntitySet:
    options = IntervalOptions(query.level, query.method, query.horizon, len(entities), False)
    interval = infer(result, options)
    return EntitySet(
        entities=entities,
        distinct=None,
        gain=None,
        stat=query.stat,
        effect=query.effect if query.compares else None,
        n=result.n,
        replicates=result.sorted.tolist(),
        warnings=interval.warnings,
        **interval.fields(),
    )
