"""What each format has stored opens in every later version, and can be added to.

`format-N/` holds the Redis keys and the exports of the metrics below, after `STORED` events. If a
test here fails, users' data would be misread: fix the code, and never make the sample anew.
`python -m tests.compatibility.test_formats` makes the sample of a format that has none.
"""

import gzip
import json
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xxhash
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

from bootstream.backfill.load import load
from bootstream.cells import Request, Selection
from bootstream.metrics.live import LiveMetric
from bootstream.operators import operators_of
from bootstream.operators.registry import OPERATORS
from bootstream.schema import Definition, Retention
from bootstream.store import Store, export_metric, import_metric
from bootstream.store.layout import FORMAT
from bootstream.sums import KINDS, Histogram, Moments, OutOfBag, Sample, kinds_of
from tests.compatibility import outcome
from tests.support import oracle
from tests.support.joining import Feed, assert_joined
from tests.support.redis import RedisServer, client_of, contents
from tests.support.stored import ROUNDED, ROWS, form, keys_of
from tests.support.visits import (
    MIDNIGHT,
    REPLICATES,
    assert_holds,
    assert_window_holds,
    commit,
    consume,
    replicates,
    sums_of,
    weights_of,
)

STORED = 300
_ALL_TIME = {"retention": {"minute": "0", "hour": "0", "day": "0"}}
METRICS = {
    name: Definition.parse(
        {"value": "amount", "entities": ["user"], "time": "ts", "replicates": REPLICATES} | keys
    )
    for name, keys in {
        "spend": {"group_by": ["variant", "country"], "distinct": True},
        "quantiles": {"quantiles": True, **_ALL_TIME},
        "model": {
            "denominator": "items",
            "covariates": ["x:spline@0,5,10", "variant:levels@A,B", "x:polynomial=2", "x:steps@3"],
            "out_of_bag": True,
            **_ALL_TIME,
        },
        "vectors": {"vector": "taste", "dimensions": 2, "sample_size": 10, **_ALL_TIME},
        "half": {"weights": "half", "entities": ["user", "items"], "seed": 7, **_ALL_TIME},
        "exponential": {"weights": "exponential", "quantiles": True, **_ALL_TIME},
        "loaded": _ALL_TIME,
    }.items()
}
# From format 2 on: rounded buckets, and overflow groups that hold the sums of groups with no slot.
CHURN = METRICS["spend"].model_copy(
    update={"distinct": False, "compact": True, "max_groups": 4}
    | {"retention": Retention(minute="1h", hour="1h", day="1d")}
)
# By arithmetic, since a library's random numbers may change.
EVENTS = pl.DataFrame(
    {
        "user": f"żółć-{n * n % (41 + n // 10)}",
        "variant": "AB"[n * 7 % 5 % 2],
        "country": ['a"b', None][n % 7 == 0],
        "amount": (n * 37 % 211 - 20) / 4 * (n % 9 > 0),
        "items": 1 + n % 4,
        "x": n * 13 % 101 / 10,
        "taste": [n / 8, -(n % 5) - 1.0],
        "ts": MIDNIGHT - 60 + n * 2 // 5,
    }
    for n in range(400)
)


EARLIER = EVENTS[:40].with_columns(pl.col("ts") - 5 * 86400, country=pl.lit("gone"))


def load_events(store, folder, count):
    rows = EVENTS[:count].select("user", "amount", "ts").rows()
    lines = "".join(f"{user},{amount},{ts}\n" for user, amount, ts in rows)
    (folder / "events.csv").write_bytes(f"user,amount,ts\n{lines}".encode())
    return load(store.writer("loaded", METRICS["loaded"]), folder / "events.csv")


def make_sample(folder, scratch):
    folder.mkdir()
    with RedisServer(scratch) as server, closing(Store.open(server.url)) as store:
        load_events(store, scratch, STORED)
        for name in METRICS.keys() - {"loaded"}:
            writer = store.writer(name, METRICS[name])
            commit(writer, EVENTS, 0, 200)
            writer._compactor.after_commit = lambda *_: None  # leaves lists of several entries
            commit(writer, EVENTS, 200, STORED)
        bad = EVENTS[:1].with_columns(amount=None)
        notices = {"events_lost:q": "Some are gone."}
        commit(store.writer("spend", METRICS["spend"]), bad, partition="q", notices=notices)
        writer = store.writer("churn", CHURN)
        commit(writer, EARLIER, partition="q")
        commit(writer, EVENTS[:1], partition="r")
        consume(writer, EVENTS[1:STORED], 100)
        writer.maintain(finish=True)
        outcome.store_outcome(store)
        for name in store.names():
            export_metric(store, name, folder / f"{name}.export")
        commands = [_command(key, *stored) for key, stored in contents(server.client).items()]
    (folder / "keys.json.gz").write_bytes(gzip.compress(json.dumps(sorted(commands)).encode()))


def _command(key, kind, value):
    """What makes the key, with bytes as Latin-1."""
    if kind == "hash":
        value = [part for pair in value.items() for part in pair]
    elif kind == "zset":
        value = [part for member, score in value for part in (b"%.0f" % score, member)]
    name = {"hash": "HSET", "list": "RPUSH", "set": "SADD", "zset": "ZADD"}[kind]
    return [name, key, *(part.decode("latin-1") for part in value)]


@pytest.fixture(params=range(1, FORMAT + 1), ids="format-{}".format)
def sample(request):
    return Path(__file__).with_name(f"format-{request.param}")


@pytest.fixture(params=["keys", "exports"])
def opened(request, sample, valkey_backend):
    with valkey_backend.open() as store:
        if request.param == "keys":
            for name, *parts in json.loads(gzip.decompress((sample / "keys.json.gz").read_bytes())):
                client_of(store).execute_command(name, *(part.encode("latin-1") for part in parts))
        else:
            for path in sample.glob("*.export"):
                import_metric(store, path)
        yield store


def stored_part(store, name, kind):
    reader = store.reader(name)
    (sums,) = reader.read(Request((kind,), Selection.parse(METRICS[name], [], []))).sums
    return sums[()][kind]


def check_spend(store, name, events):
    assert_holds(LiveMetric(store, name), events)
    for since, until in ((-60, 0), (0, 60), (-3600, 0), (0, 86400), (-60, 60)):
        assert_window_holds(LiveMetric(store, name), events, MIDNIGHT + since, MIDNIGHT + until)
    answer = LiveMetric(store, name).estimate("count", by=["country"])
    assert {r.group["country"]: r.n for r in answer} == dict(
        events.group_by("country").len().rows()
    )


def check_sums(store, name, events):
    definition = METRICS[name]
    options = {"replicates": REPLICATES, "scheme": definition.weights, "seed": definition.seed}
    weights = oracle.product_weights(events, definition.entities, **options)
    assert_allclose(
        replicates(LiveMetric(store, name), "sum"), events["amount"].to_numpy() @ weights
    )
    return weights


def check_quantiles(store, name, events):
    weights, amounts = check_sums(store, name, events), events["amount"].to_numpy()
    assert LiveMetric(store, name).estimate("median")[0].estimate == np.median(amounts)
    histogram = stored_part(store, name, Histogram)
    floors = histogram.bins[1, histogram.coarse_starts]
    assert 20 < len(floors) < len(set(amounts))
    below = (amounts >= floors[:, None]) @ (weights - 1)
    assert_allclose(histogram.deviations[::-1].cumsum(0)[::-1], below, atol=1e-3)


def check_model(store, name, events):
    x, weights = events["x"].to_numpy(), weights_of(events)
    spline = BSpline.design_matrix(x, [0] * 4 + [5] + [10] * 4, 3).toarray()[:, 1:]
    columns = events["amount"], events["items"], spline, events["variant"] == "B", x, x**2, x >= 3
    z = np.column_stack([np.ones(len(x)), *columns])
    for kind, its_weights in ((Moments, weights), (OutOfBag, weights == 0)):
        found = stored_part(store, name, kind).about(np.zeros(z.shape[1] - 1)).matrices()[1:]
        assert_allclose(found, np.einsum("eb,ei,ej->bij", 1.0 * its_weights, z, z), atol=1e-6)


def check_vectors(store, name, events):
    field_seed, drawn = xxhash.xxh3_64_intdigest(b"user"), {}
    for user, taste, ts in events.select("user", "taste", "ts").rows():
        key = xxhash.xxh3_64_intdigest(user.encode(), field_seed)
        lot = xxhash.xxh3_64_intdigest(np.array(taste, "<f8").tobytes(), key ^ ts)
        drawn.setdefault(key, []).append((lot, taste))
    expected = [min(drawn[key])[1] for key in sorted(drawn)[:10]]
    assert_array_equal(stored_part(store, name, Sample).vectors, expected)


CHECKS = {
    "spend": check_spend,
    "quantiles": check_quantiles,
    "model": check_model,
    "vectors": check_vectors,
    "half": check_sums,
    "exponential": check_quantiles,
}


@pytest.mark.parametrize("name", CHECKS)
def test_a_stored_metric_gives_the_right_answers_and_counts_on(opened, name):
    CHECKS[name](opened, name, EVENTS[:STORED])
    assert opened.positions(name)["p"] == str(STORED)
    consume(opened.writer(name, METRICS[name]), EVENTS, 15)
    CHECKS[name](opened, name, EVENTS)


def test_a_file_that_was_loaded_is_still_known(opened, tmp_path):
    assert load_events(opened, tmp_path, STORED).already_loaded
    assert load_events(opened, tmp_path, len(EVENTS)).skipped == STORED
    check_sums(opened, "loaded", EVENTS)


def test_the_names_definitions_and_counters_are_as_they_were(opened):
    names = {*opened.names()} - {"churn", Feed.name}
    assert {name: opened.definition(name) for name in names} == METRICS
    status = opened.status("spend")
    assert (status.counted, status.rejects, status.groups) == (STORED, {"missing_value": 1}, 4)
    assert (status.reject_examples[0].field, oracle.codes(status)) == ("amount", {"events_lost"})
    assert status.newest_event.timestamp() == EVENTS["ts"][STORED - 1]


@pytest.mark.parametrize("sample", range(2, FORMAT + 1), indirect=True)
def test_rounded_buckets_and_overflow_groups_keep_their_sums(opened, valkey_backend):
    keys = keys_of(valkey_backend, "churn")
    forms = {form(entry) for key in keys if key.startswith("moments:") for entry in keys[key]}
    assert {each & (ROWS | ROUNDED) for each in forms} == {0, ROWS, ROUNDED}
    for end in (STORED, len(EVENTS)):
        consume(opened.writer("churn", CHURN), EVENTS[1:end], 15)
        metric = LiveMetric(opened, "churn")
        assert_holds(metric, pl.concat([EARLIER, EVENTS[:end]]))
        assert_allclose(
            replicates(metric, "sum", since=MIDNIGHT - 60), sums_of(EVENTS[:end]), rtol=1e-5
        )
        assert "gone" not in {row.group["country"] for row in metric.estimate(by="country")}


@pytest.mark.parametrize("sample", range(2, FORMAT + 1), indirect=True)
def test_an_outcome_keeps_its_records_its_watermark_and_its_event_ids(opened):
    assert_joined(opened, Feed.name, outcome.EXPOSURES, outcome.ORDERS)
    feed = outcome.feed_of(opened)
    exposures = pd.concat([outcome.EXPOSURES, outcome.LATER_EXPOSURES], ignore_index=True)
    orders = pd.concat([outcome.ORDERS, outcome.LATER_ORDERS], ignore_index=True)
    feed.send("seen", pd.concat([exposures, outcome.LATE_EXPOSURE]))
    feed.send("orders", orders)
    assert_joined(opened, Feed.name, exposures, orders)
    status = opened.status(Feed.name)
    assert (status.rejects, status.shared_entities) == ({"late_exposure": 1}, 2)
    assert status.duplicates == len(outcome.EXPOSURES) + len(outcome.ORDERS)


def test_the_sample_holds_every_kind_of_sums():
    held = {kind for each in METRICS.values() for kind in (*kinds_of(each), *operators_of(each))}
    assert held == {*KINDS, *OPERATORS}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        make_sample(Path(__file__).with_name(f"format-{FORMAT}"), Path(temporary))
