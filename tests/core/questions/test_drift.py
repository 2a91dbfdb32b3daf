from datetime import UTC, datetime

import numpy as np
import pytest
import xxhash
from scipy import stats
from statsmodels.stats import multivariate

from bootstream import Bootstrap, DefinitionConflictError, UsageError
from tests.support.oracle import codes

MIDNIGHT = 1_772_323_200


def metric_of(a, b, ids=None, **keys):
    data = {"v": np.vstack([a, b]), "side": np.repeat(["a", "b"], [len(a), len(b)]), "id": ids}
    keys = {"entities": [] if ids is None else "id", "replicates": 20} | keys
    return Bootstrap(vector="v", group_by="side", **keys).update(data)


def hotelling(a, b):
    return multivariate.test_mvmean_2indep(a, b)


def test_in_few_dimensions_it_is_hotellings_test():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(30, 4)) * [1, 1e6, 1e-6, 1], random.normal(0.3, size=(40, 4))
    b *= [1, 1e6, 1e-6, 1]
    (row,), theirs = metric_of(a, b).drift(permutations=9999), hotelling(a / b.std(0), b / b.std(0))
    assert [row.statistic, row.hotelling] == pytest.approx([theirs.t2] * 2)
    assert row.p_value == pytest.approx(theirs.pvalue, abs=0.015)
    trace = (29 * a.var(0, ddof=1) + 39 * b.var(0, ddof=1)).sum() / 68
    distance = np.sum((a.mean(0) - b.mean(0)) ** 2)
    assert row.dempster == pytest.approx(distance * 30 * 40 / 70 / trace)


def test_in_many_dimensions_it_averages_hotelling_over_orthonormal_projections():
    random = np.random.default_rng(0)
    scales = np.geomspace(0.2, 3, 40)
    a, b = random.normal(size=(10, 40)) * scales, (random.normal(size=(12, 40)) + 0.6) * scales
    (row,) = metric_of(a, b).drift(projections=1000, permutations=19)
    frames = [np.linalg.qr(random.normal(size=(40, 10)))[0] for _ in range(1000)]
    each = [hotelling(a @ frame, b @ frame).t2 for frame in frames]
    assert (row.dimensions, row.projected_dimensions, row.hotelling) == (40, 10, None)
    assert row.statistic == pytest.approx(np.mean(each), abs=5 * stats.sem(each))


def test_a_shift_in_more_dimensions_than_samples_is_found():
    random = np.random.default_rng(0)
    (row,) = metric_of(random.normal(size=(50, 200)), random.normal(0.2, size=(50, 200))).drift()
    assert (row.projected_dimensions, row.p_value, row.differs) == (49, 0.001, True)
    assert len(row.permuted) == 999


@pytest.mark.parametrize("shared", [0, 8, 12])
def test_p_values_are_uniform_however_many_entities_are_on_both_sides(shared):
    """Treating an entity's two similar vectors as independent would push p-values towards 1."""
    random, found = np.random.default_rng(shared), []
    ids = np.append(np.arange(12), np.arange(12) + 12 - shared)
    for seed in range(120):
        vectors = 3 * random.normal(size=(24, 30))[ids] + random.normal(size=(24, 30))
        metric = metric_of(vectors[:12], vectors[12:], ids, seed=seed)
        (row,) = metric.drift(projections=2, permutations=99)
        found.append(row.p_value)
    assert row.shared == shared
    assert stats.kstest(np.array(found) - 0.005, "uniform").pvalue > 0.005


def test_the_sample_is_the_smallest_keys_in_any_order_with_one_vector_each():
    random = np.random.default_rng(0)
    ids = random.integers(300, size=2000)
    vectors, sides = random.normal(size=(300, 3)), np.where(ids % 2, "b", "a")
    keys = {"vector": "v", "entities": "id", "group_by": "side", "sample_size": 20}
    pieces = np.array_split(random.permutation(2000), 7)
    data = [{"v": vectors[ids[at]], "id": ids[at], "side": sides[at]} for at in pieces]
    (row,) = sum(Bootstrap(**keys).update(piece) for piece in data).drift()

    def smallest(side):
        seed = xxhash.xxh3_64_intdigest(b"id")
        every = np.unique(ids[sides == side])
        return sorted(every, key=lambda i: xxhash.xxh3_64_intdigest(str(i).encode(), seed))[:20]

    assert (row.vectors, row.baseline_vectors, row.n + row.baseline_n) == (20, 20, 2000)
    assert row.hotelling == pytest.approx(
        hotelling(vectors[smallest("a")], vectors[smallest("b")]).t2
    )


def test_added_bootstraps_with_no_entities_keep_the_events_of_both():
    random = np.random.default_rng(0)
    total = sum(metric_of(*random.normal(size=(2, 10, 3))) for _ in range(3))
    (row,) = total.drift()
    assert (row.vectors, row.baseline_vectors, row.shared) == (30, 30, 0)


@pytest.mark.parametrize("keep_events", [False, True])
@pytest.mark.parametrize(
    "window",
    [
        {"since": MIDNIGHT + 3600, "earlier": "1h"},
        {"since": MIDNIGHT + 3600, "baseline_since": MIDNIGHT},
        {"baseline_until": MIDNIGHT + 3600},
    ],
)
def test_a_window_is_compared_with_an_earlier_one(window, keep_events):
    vectors = np.random.default_rng(0).normal(size=(120, 3))
    metric = Bootstrap(vector="v", time="t", replicates=20, keep_events=keep_events)
    answer = metric.update({"v": vectors, "t": MIDNIGHT + 60 * np.arange(120)}).drift(**window)
    assert answer[0].hotelling == pytest.approx(hotelling(vectors[:60], vectors[60:]).t2)
    assert answer.baseline_until == answer.since == datetime(2026, 3, 1, 1, tzinfo=UTC)
    assert not answer.warnings
    assert not metric.drift(last="30m", earlier="30m").warnings
    assert "windows_overlap" in codes(metric.drift(last="1h", earlier="30m"))


@pytest.mark.parametrize(
    ("a", "b", "code"),
    [
        (np.ones((9, 3)), np.ones((9, 3)), "no_variation"),
        (np.eye(3), np.ones((1, 3)), "few_entities"),
    ],
)
def test_vectors_that_cannot_be_tested_say_why(a, b, code):
    (row,) = metric_of(a, b).drift()
    assert (row.p_value, row.differs, codes(row)) == (None, None, {code})


def test_sides_that_are_each_constant_differ():
    (row,) = metric_of(np.zeros((9, 3)), np.ones((9, 3))).drift()
    assert row.differs
    assert np.isfinite([row.statistic, row.dempster]).all()


def test_a_vector_of_another_length_is_rejected_in_a_later_update_too():
    metric = metric_of(np.eye(3), np.eye(3)).update({"v": [[1, 2]], "side": ["a"]})
    assert metric.tally.rejects == {"mismatched_vector": 1}
    with pytest.raises(DefinitionConflictError, match="dimensions"):
        metric + metric_of(np.eye(2), np.eye(2))


@pytest.mark.parametrize(
    ("keys", "parameters", "words"),
    [
        ({}, {}, "needs a metric with a vector"),
        ({"vector": "v"}, {}, "two groups or two windows"),
        ({"vector": "v"}, {"earlier": "1h"}, "give last or since"),
        ({"vector": "v"}, {"last": "1h", "earlier": "1h", "baseline": "a"}, "give one of"),
        ({"vector": "v"}, {"method": "bca"}, "takes no method"),
        ({"vector": "v", "entities": ["a", "b"]}, {}, "one entity field"),
    ],
)
def test_a_test_that_cannot_be_made_says_why(keys, parameters, words):
    with pytest.raises(UsageError, match=words):
        Bootstrap(**keys).drift(**parameters)


def test_too_much_arithmetic_is_rejected_before_it_starts():
    metric = metric_of(*np.zeros((2, 400, 500)), sample_size=400)
    with pytest.raises(UsageError, match="fewer projections"):
        metric.drift(projections=1000, permutations=10_000)


@pytest.mark.parametrize("larger", ["a", "b"])
def test_a_shift_of_new_entities_is_found_when_every_old_entity_returns(larger):
    random = np.random.default_rng(0)
    old, now = random.normal(size=(50, 10)), random.normal(size=(250, 10))
    now[50:] += 1
    sides, ids = [old, now], [np.arange(50), np.arange(250)]
    step = 1 if larger == "b" else -1
    (row,) = metric_of(*sides[::step], np.concatenate(ids[::step])).drift()
    assert (row.p_value, row.shared) == (0.001, 30)
    assert [row.baseline_vectors, row.vectors] == [50, 230][::step]


def test_p_values_are_uniform_when_one_side_has_all_the_new_entities():
    random, found = np.random.default_rng(0), []
    ids = np.append(np.arange(12), np.arange(40))
    for seed in range(120):
        vectors = 3 * random.normal(size=(40, 30))[ids] + random.normal(size=(52, 30))
        metric = metric_of(vectors[:12], vectors[12:], ids, seed=seed)
        found.append(metric.drift(projections=2, permutations=99)[0].p_value)
    assert stats.kstest(np.array(found) - 0.005, "uniform").pvalue > 0.005


def test_a_test_with_no_power_has_a_warning():
    a, b = np.random.default_rng(0).normal(size=(2, 20, 2))
    metric = metric_of(a, b + 9)
    assert codes(metric.drift(permutations=19, level=0.99)) == {"few_permutations"}
    enough = metric.drift(permutations=19)
    assert (enough[0].differs, enough.warnings) == (True, [])
    assert "plain T² in 2 dimensions" in str(enough)
    (row,) = metric_of(a[:5], b[:5] + 9, np.tile(np.arange(5), 2)).drift()
    assert (row.differs, codes(row)) == (False, {"few_entities"})


def test_a_vector_may_have_a_field_for_each_dimension():
    vectors = np.random.default_rng(0).normal(size=(41, 3))
    vectors[40, 1] = np.nan
    data = dict(zip("xyz", vectors.T, strict=True)) | {"side": np.arange(41) < 20}
    metric = Bootstrap(vector=["x", "y", "z"], group_by="side").update(data)
    assert metric.drift()[0].hotelling == pytest.approx(hotelling(vectors[:20], vectors[20:40]).t2)
    assert [(each.field, each.reason) for each in metric.tally.reject_examples] == [
        ("y", "missing_vector")
    ]
    assert "or several" in str(Bootstrap(vector="x", group_by="side").update(data).drift())
    with pytest.raises(UsageError, match='names "x" twice'):
        Bootstrap(vector=["x", "x"])
    with pytest.raises(UsageError, match="leave dimensions out"):
        Bootstrap(vector=["x", "y"], dimensions=3)
