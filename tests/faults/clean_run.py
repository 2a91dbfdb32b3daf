"""What the live metrics must hold: the same events, each added once, with no Kafka or Redis."""

from collections import Counter

import numpy as np
import polars as pl

from bootstream import Bootstrap
from bootstream.metrics.live import LiveMetric
from tests.support.joining import table_for

_SALES = {"value": "amount", "group_by": ["arm"], "filter": {"kind": ["sale", "no amount"]}}
METRICS = {
    "revenue": _SALES
    | {"entities": ["user"], "time": "ts", "quantiles": True, "distinct": True}
    | {"retention": {"minute": "15m", "hour": "1d"}},
    "crossed": _SALES
    | {"entities": ["user", "item"], "time": "ts"}
    | {"retention": {"minute": "0", "hour": "0"}},
    # The others have cells of rows, of sums and of both. This one is also put back to format 1.
    "dense": _SALES
    | {"entities": ["user"], "time": "ts", "quantiles": True, "sparse": False}
    | {"retention": {"minute": "15m", "hour": "1d"}},
    # The only one that leaves out the repeats. Its ids and its entities change in one commit.
    "unique": _SALES
    | {"entities": ["user"], "time": "ts", "distinct": True, "event_id": "id"}
    | {"fields": {"capped": "LEAST(amount, 100)"}, "value": "capped"}
    | {"retention": {"minute": "0", "hour": "1d"}},
}
# Every user's events go to every partition. The watermark moves, so old events also expire.
EXPERIMENT = {
    "filter": {"kind": "visit"},
    "entity": "user",
    "variant": "shown",
    "time": "ts",
    "lateness": "10m",
    "retention": {"minute": "15m", "hour": "1d"},
    "outcomes": {
        "spend": {"filter": _SALES["filter"], "value": "amount", "event_id": "id"}
        | {"within": "20m", "before": "5m", "cap": 400}
    },
}
OUTCOME = "trial.spend"
NAMES = (*METRICS, OUTCOME)
TOLERANCE = 1e-9


class CleanRun:
    def __init__(self, replicates):
        # These get no repeat and no expression, so they rely on neither feature.
        plain = {"event_id": None, "fields": {}, "replicates": replicates}
        self.metrics = {name: Bootstrap(**keys | plain) for name, keys in METRICS.items()}
        self._frames, self._kinds, self._seen = [], Counter(), pl.Series(dtype=pl.Int64)
        self._counts, self._totals = Counter(), Counter()
        self._visits, self._sales = [], []

    @property
    def events(self):
        """How many the last comparison covered."""
        return self._kinds.total()

    def record(self, frame):
        self._frames.append(frame)

    def compare(self, store, now):
        """Raises `AssertionError` at any difference. Returns the largest relative one."""
        self._add_recorded()
        gaps = self._compare_outcome(LiveMetric(store, OUTCOME), now)
        for name, clean in self.metrics.items():
            live = LiveMetric(store, name)
            self._compare_counters(live)
            for question in _questions(clean.definition, now):
                found, expected = (each.replicates(by="arm", **question) for each in (live, clean))
                gaps.append(_gap(found, expected, "replicates", f"{name}, {question}"))
            for step in ("1h", "1d") if name != "crossed" else ("1d",):
                window = {"step": step, "since": now - 12 * 3600, "until": now + 1}
                found, expected = (each.series("sum", **window) for each in (live, clean))
                gaps += [_gap(found, expected, of, f"{name}, {step}") for of in ("estimate", "se")]
        return max(gaps)

    def _add_recorded(self):
        if self._frames:
            frame, self._frames = pl.concat(self._frames), []
            self._kinds.update(dict(frame["kind"].value_counts().iter_rows()))
            sales = frame.filter(kind="sale").with_columns(capped=pl.col("amount").clip(None, 100))
            firsts = sales.unique("id").filter(~pl.col("id").is_in(self._seen.implode()))
            self._seen.append(firsts["id"])
            self._visits.append(frame.filter(kind="visit").select("user", "ts", variant="shown"))
            self._sales.append(firsts.select("user", "ts", total="amount"))
            for name, metric in self.metrics.items():
                metric.update(events := firsts if "event_id" in METRICS[name] else sales)
                self._counts[name] += len(events)
                self._totals[name] += events[metric.definition.value].sum()

    def _compare_outcome(self, live, now):
        visits, sales = (pl.concat(each).to_pandas() for each in (self._visits, self._sales))
        status, table = live.status(), table_for(live.definition, visits, sales)
        found = status.read, status.counted, status.entities, status.shared_entities
        users = visits["user"].nunique()
        expected = self.events, len(visits) + len(sales), users, users - len(table)
        assert found == expected, f"{live.name} has the counters {found}, not {expected}"
        keys = {"value": "value", "covariates": "before", "entities": "user", "time": "ts"}
        clean = Bootstrap(**keys, group_by="shown", replicates=live.definition.replicates)
        clean.update(table.rename(columns={"variant": "shown"}))
        gaps = []
        for question in ({"stat": "mean"}, {"stat": "covariance"}, {"since": now - 12 * 3600}):
            found, expected = (each.replicates(by="shown", **question) for each in (live, clean))
            gaps.append(_gap(found, expected, "replicates", f"{live.name}, {question}"))
        return gaps

    def _compare_counters(self, live):
        status, kinds = live.status(), self._kinds
        found = status.read, status.counted, status.filtered, status.duplicates, status.rejects
        counted = self._counts[live.name]
        repeats = kinds["sale"] - counted
        assert bool(repeats) == ("event_id" in METRICS[live.name])
        rejects = {"invalid_json": kinds["broken"], "missing_value": kinds["no amount"]}
        expected = kinds.total(), counted, kinds["visit"] + repeats, repeats, rejects
        assert found == expected, f"{live.name} has the counters {found}, not {expected}"
        lost = [each.message for each in status.warnings if each.code == "events_lost"]
        assert not lost, lost
        (total,) = live.estimate("sum").results
        assert total.n == counted, f"the sums of {live.name} hold {total.n} events"
        np.testing.assert_allclose(total.estimate, self._totals[live.name], rtol=TOLERANCE)


def _questions(definition, now):
    questions = [{"stat": "sum"}, {"stat": "std"}]
    if definition.quantiles:
        recent = {"since": now - 600, "until": now + 1}
        questions += [{"stat": "p95"}, {"stat": "median"} | recent, {"stat": "sum"} | recent]
    if definition.distinct:
        questions += [{"stat": "per_entity"}, {"stat": "conversion"}]
    return questions


def _gap(found, expected, field, what):
    found, expected = (
        np.array([getattr(row, field) for row in answer.results], float)
        for answer in (found, expected)
    )
    assert np.isfinite(expected).any(), f"{what}: there is nothing to compare"
    np.testing.assert_allclose(found, expected, rtol=TOLERANCE, err_msg=what)
    return float(np.nanmax(np.abs(found - expected) / np.maximum(np.abs(expected), 1e-300)))
