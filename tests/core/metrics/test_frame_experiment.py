import pickle

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import tea_tasting as tt

from bootstream import DataError, Experiment, UnknownMetricError, UsageError
from tests.support.checkout import (
    DAY,
    EFFECTS,
    EXPOSURES,
    KEYS,
    ORDERS,
    REVENUE,
    START,
    TABLE,
    effect,
    joined,
    simulate,
)

BOUGHT = {"aggregate": "any", "within": "3d"}
VIEWS, PURCHASES = EXPOSURES.assign(event="view"), ORDERS.assign(event="order")
LOG = pd.concat([VIEWS, PURCHASES], ignore_index=True)
IS_ORDER = {"filter": {"event": "order"}}


def revenue(**keys):
    return Experiment(**KEYS | keys, outcomes={"revenue": REVENUE})


def with_both(own, **keys):
    return Experiment(**KEYS | keys, outcomes={"bought": BOUGHT | own, "revenue": REVENUE | own})


def effects(experiment):
    return {row.outcome: row.estimate for row in experiment.scorecard()}


def warnings(experiment):
    card = experiment.scorecard()
    found = [*card.warnings, *(each for row in card for each in row.warnings)]
    return {each.code: each.message for each in found}


@pytest.mark.parametrize("adjust", [False, True])
def test_effects_and_standard_errors_agree_with_tea_tasting_on_the_joined_table(adjust):
    exposures, orders = simulate(5000)
    mean = tt.Mean("revenue", "before" if adjust else None)
    expected = tt.Experiment({"m": mean}, variant="arm").analyze(joined(exposures, orders))["m"]
    experiment = revenue(replicates=2000).update(orders).update(exposures)
    [row] = experiment.scorecard(adjust=adjust)
    [relative] = experiment.scorecard(adjust=adjust, effect="relative")
    assert row.estimate == pytest.approx(expected.effect_size, rel=2e-3 if adjust else 1e-9)
    assert relative.estimate == pytest.approx(
        expected.rel_effect_size, rel=2e-3 if adjust else 1e-9
    )
    assert row.se == pytest.approx(expected.effect_size / expected.statistic, rel=0.08)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.Table.from_pandas,
        lambda frame: pa.Table.from_pandas(frame).to_reader(),
        lambda frame: frame.set_index("user"),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_dict("records"),
        lambda frame: iter(frame.to_dict("records")),
        lambda frame: frame.to_records(index=False),
    ],
)
def test_every_kind_of_frame_gives_the_join(convert):
    experiment = revenue().update(convert(EXPOSURES)).update(convert(ORDERS))
    assert effects(experiment) == pytest.approx({"revenue": EFFECTS["revenue"]})
    with pytest.raises(DataError, match='"arm"; did you mean "arms"'):
        revenue().update(convert(EXPOSURES.rename(columns={"arm": "arms"})))


@pytest.mark.parametrize("tables", [[LOG], [PURCHASES, VIEWS], [LOG[700:], [], LOG[:700]]])
@pytest.mark.parametrize("source", [{}, {"source": "orders"}])
def test_with_filters_a_log_may_be_mixed_or_split(tables, source):
    experiment = with_both(IS_ORDER | source, filter={"event": "view"})
    for table in tables:
        experiment.update(table)
    assert effects(experiment) == pytest.approx(EFFECTS)
    assert warnings(experiment).keys() <= {"open_windows"}


def test_exposures_do_not_count_for_an_outcome_of_another_source():
    experiment = with_both({"source": "orders"}).update(EXPOSURES).update(ORDERS)
    assert effects(experiment) == pytest.approx(EFFECTS)
    assert experiment.tally.read == len(EXPOSURES)
    assert experiment.metric("bought").tally.read == len(ORDERS)


def test_a_table_that_two_sources_could_have_sent_needs_its_source_named():
    experiment, orders = with_both({"source": "orders"}), ORDERS.assign(arm="A")
    with pytest.raises(DataError, match=r'as in update\(data, source="orders"\)'):
        experiment.update(orders)
    with pytest.raises(UsageError, match='no source "order"; did you mean "orders"'):
        experiment.update(orders, source="order")
    experiment.update(orders, source="orders")
    experiment.update(EXPOSURES.assign(total=1), source="exposures")
    assert effects(experiment) == pytest.approx(EFFECTS)


def test_exposures_whose_variant_is_misnamed_do_not_become_outcomes_silently():
    experiment = with_both({"source": "orders"}).update(EXPOSURES[:300]).update(ORDERS)
    assert "guessed_source" not in warnings(experiment)
    experiment.update(EXPOSURES[300:].rename(columns={"arm": "bucket"}))
    assert 'only because it lacks "arm"' in warnings(experiment)["guessed_source"]


@pytest.mark.parametrize("tables", [(EXPOSURES, ORDERS), (ORDERS, EXPOSURES)])
def test_an_outcome_that_cannot_tell_its_own_table_from_the_exposures_is_refused(tables):
    experiment = with_both({}).update(tables[0])
    with pytest.raises(DataError, match='"bought" would count the exposures'):
        experiment.update(tables[1])


@pytest.mark.parametrize(
    "tables", [(EXPOSURES, ORDERS.assign(arm="A")), (EXPOSURES.assign(total=1), ORDERS)]
)
def test_a_stray_column_that_puts_rows_on_both_sides_is_warned_of(tables):
    experiment = revenue().update(tables[0]).update(tables[1])
    assert "count both as exposures" in warnings(experiment)["guessed_source"]


def test_a_log_whose_events_all_have_the_variant_gets_no_such_warning():
    log = ORDERS.assign(arm=ORDERS["user"].mod(2).map({0: "A", 1: "B"}))
    assert "guessed_source" not in warnings(revenue().update(log[:99]).update(log[99:]))
    assert "guessed_source" not in warnings(revenue().update(EXPOSURES).update(LOG))


def test_any_looks_at_the_value_if_one_is_named():
    orders = ORDERS.assign(paid=ORDERS["total"] > 30)
    experiment = Experiment(**KEYS, outcomes={"bought": BOUGHT | {"value": "paid"}})
    expected = effect(joined(EXPOSURES, orders[orders["paid"]]), "bought")
    assert effects(experiment.update(EXPOSURES).update(orders))["bought"] == pytest.approx(expected)


def test_last_is_the_same_cohort_for_an_outcome_whose_events_end_sooner():
    experiment = Experiment(**KEYS, outcomes={"revenue": REVENUE, "refunds": {"value": "back"}})
    refunds = ORDERS[ORDERS["at"] < START + DAY].rename(columns={"total": "back"})
    card = experiment.update(EXPOSURES).update(ORDERS).update(refunds).scorecard(last="6d")
    cohort = TABLE[(TABLE["at"] >= card.since.timestamp()) & (TABLE["arm"] == "B")]
    assert [row.n for row in card] == [len(cohort)] * 2
    assert 0 < len(cohort) < 200


def test_a_field_that_no_table_has_had_is_an_error_and_nothing_is_added():
    experiment = with_both(IS_ORDER, filter={"event": "view"})
    with pytest.raises(DataError, match=r'"revenue", but .* "total"; did you mean "totals"'):
        experiment.update(LOG.rename(columns={"total": "totals"}))
    assert experiment.tally.read == experiment.metric("bought").tally.read == 0


@pytest.mark.parametrize("own", [IS_ORDER, {"source": "orders"}])
def test_later_events_that_lack_a_field_are_rejected_and_not_skipped(own):
    experiment = with_both(own, filter={"event": "view"}).update(VIEWS).update(PURCHASES)
    experiment.update([{"event": "order", "user": 5, "at": START}])
    assert experiment.metric("revenue").tally.rejects == {"missing_value": 1}
    assert "revenue: For the outcome's events: 1 of" in warnings(experiment)["rejected_rows"]


def test_a_side_without_events_is_warned_of():
    unfed = revenue().update(EXPOSURES).metric("revenue").estimate().warnings
    assert any("events: No table" in each.message and "total" in each.message for each in unfed)
    misspelt = with_both(IS_ORDER, filter={"event": "viewed"}).update(LOG)
    assert "For the exposures: The filter" in warnings(misspelt)["all_filtered"]
    assert not revenue().scorecard().results


def test_ids_that_never_match_are_warned_of():
    orders = ORDERS.assign(user="u" + ORDERS["user"].astype(str))
    assert "unmatched_entities" in warnings(revenue().update(EXPOSURES).update(orders))


def test_an_outcome_may_be_the_elements_of_a_list_with_ids_that_repeat():
    outcome = REVENUE | {"unnest": "lines", "value": "lines.total", "event_id": "id"}
    experiment = Experiment(**KEYS, outcomes={"revenue": outcome}).update(EXPOSURES)
    orders = [
        {"id": at, "user": row.user, "at": row.at, "lines": [{"total": row.total / 2}] * 2}
        for at, row in enumerate(ORDERS.itertuples())
    ]
    experiment.update(orders).update(pl.DataFrame(orders[:100]))
    assert effects(experiment) == pytest.approx({"revenue": EFFECTS["revenue"]})


def test_an_outcome_answers_other_questions_and_follows_later_updates():
    experiment = revenue().update(EXPOSURES)
    metric = experiment.metric("revenue")
    assert metric.estimate()[0].estimate == 0
    experiment.update(ORDERS)
    means = {row.group["arm"]: row.estimate for row in metric.estimate(by="arm")}
    assert means == pytest.approx(TABLE.groupby("arm")["revenue"].mean().to_dict())
    assert metric.compare()[0].estimate == pytest.approx(EFFECTS["revenue"])
    with pytest.raises(UnknownMetricError, match='no outcome "revenu"; did you mean "revenue"'):
        experiment.metric("revenu")


def test_a_pickled_experiment_takes_more_events():
    experiment = pickle.loads(pickle.dumps(revenue().update(ORDERS[:500]).update(EXPOSURES)))
    assert effects(experiment.update(ORDERS[500:])) == pytest.approx(
        {"revenue": EFFECTS["revenue"]}
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "it has no outcome"),
        ({"outcomes": {"r": {"vaule": "total"}}}, 'did you mean "value"'),
        ({"outcomes": {"r": {}}, "entities": ["user"]}, 'did you mean "entity"'),
        ({"outcomes": {"r": {}}, "name": "a b"}, "cannot be a name"),
    ],
)
def test_a_wrong_key_is_a_usage_error(keys, message):
    with pytest.raises(UsageError, match=message):
        Experiment(**KEYS, **keys)
