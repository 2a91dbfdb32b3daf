"""The new keys and parameters, and `Experiment`, in this process."""

import pickle

from bootstream import Bootstrap, Experiment
from tests.compatibility.release_0_1 import fields
from tests.compatibility.release_0_1.orders import ORDERS
from tests.compatibility.release_0_1.outputs import brief, csv_table, raised, whole
from tests.compatibility.release_0_2.checkout import (
    EXPERIMENT,
    EXPOSURES,
    METRIC,
    NESTED,
    PURCHASES,
    QUESTIONS,
    SCORECARD,
)

EXPRESSIONS = (
    "amount + items * 2 - hour / 4 % 3 + ABS(-1) + SIGN(hour) + FLOOR(hour) + CEIL(hour)",
    "ROUND(amount) + MOD(items, 2) + POWER(items, 2) + SQRT(items) + EXP(paid) + LN(items)",
    "LOG2(items) + LOG10(items) + LOG1P(items) + LOG(3, items) + GREATEST(paid, 0.5)",
    "CASE WHEN hour BETWEEN 6 AND 12 OR NOT country IN ('DE') THEN 1 ELSE IF(paid <> 0, 2, 3) END",
    "NULLIF(items, 2) IS NULL AND amount >= 50",
    "LENGTH(CONCAT(LOWER(country), TRIM(user) || LTRIM(product), RTRIM(REPLACE(user, '1', ''))))",
    "STRPOS(LEFT(user, 3) || RIGHT(user, 1) || SUBSTR(ts, 12, 2) || SPLIT_PART(ts, '-', 2), '3')",
    "STARTS_WITH(user, 'u1') OR ENDS_WITH(user, '7') OR user LIKE 'u2_' OR user ILIKE 'U3%'",
    "user ~ '^u[0-4]' AND (product ~* 'P1' OR REGEXP_LIKE(product, '2$'))",
    "CAST(REGEXP_EXTRACT(user, '([0-9]+)') AS INT) + REGEXP_REPLACE(product, 'p', '')::DOUBLE",
    "COALESCE(TRY_CAST(user AS INT), 0) + EXTRACT(HOUR FROM ts + INTERVAL '90 minutes')",
)


def run():
    return {"metric": _metric(), "expressions": _expressions(), "experiment": _experiment()}


def _metric():
    metric = Bootstrap(**METRIC).update(NESTED)
    defaults = Bootstrap().definition
    return {name: whole(getattr(metric, name)(**asked)) for name, asked in QUESTIONS.items()} | {
        "verdicts": [row.verdict for row in metric.compare(**QUESTIONS["compare"])],
        "relative times": brief(metric.estimate(since="-3h", until="-1h")),
        "calibrated mean": brief(metric.estimate("mean")),
        "tally": fields.read(metric.tally, fields.TALLY | {"duplicates": None, "flagged": None}),
        "default keys": {
            key: repr(getattr(defaults, key))
            for key in ("unnest", "event_id", "sparse", "compact", "unit", "better", "time_format")
        },
    }


def _expressions():
    def total(expression):
        metric = Bootstrap(value="y", fields={"y": expression}, replicates=20).update(ORDERS)
        return [metric.estimate("sum")[0].estimate, metric.tally.counted]

    return {text: total(text) for text in EXPRESSIONS} | {"refused": raised(total, "now()")}


def _experiment():
    experiment = Experiment(**EXPERIMENT).update(PURCHASES, source="orders").update(EXPOSURES)
    scorecard, revenue = experiment.scorecard(), experiment.metric("revenue")
    return {
        "defaults": whole(scorecard),
        "every parameter": whole(experiment.scorecard(**SCORECARD)),
        "verdicts": [row.verdict for row in experiment.scorecard(**SCORECARD | {"level": 0.5})],
        "last": brief(experiment.scorecard(last="3h")),
        "csv": csv_table(scorecard.to_csv()),
        "outcomes": experiment.outcomes(),
        "an outcome": whole(revenue.compare()),
        "tallies": [fields.read(each.tally, fields.TALLY) for each in (experiment, revenue)],
        "entity": experiment.definition.entity,
        "pickled": brief(pickle.loads(pickle.dumps(experiment)).scorecard()),
        "an unknown outcome": raised(experiment.metric, "other"),
    }
