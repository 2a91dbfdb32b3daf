"""Redis, the service and a settings file give equal answers and equal errors."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import bootstream
from bootstream.questions.registry import QUESTIONS
from bootstream.store import Store
from tests.support.live_metrics import commit_events
from tests.support.redis import RedisServer
from tests.support.service import served

TOKEN = "s3cret-token"
TAGS = ["a:b,c", "1+1 = 2", "Köln/東京", "100%&x=#?", None]
END = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
MIDDLE = END - timedelta(hours=1)
LOCAL_MIDDLE = MIDDLE.replace(tzinfo=None) + timedelta(hours=5, minutes=30)
KEYS = {
    "timezone": "Asia/Kolkata",
    "group_by": ["variant", "tag"],
    "covariates": ["x:spline@0,5,10"],
    "filter": {"x": {"min": 0}},
    "quantiles": True,
    "vector": "v",
    "dimensions": 3,
    "replicates": 64,
    "stat": "sum",
    "method": "normal",
}
ASKED = [
    ("estimate", {}),
    ("estimate", {"stat": "mean", "method": "expanded", "level": 0.9, "last": None, "by": []}),
    ("estimate", {"stat": "p95", "by": ["variant", "tag"], "where": {"tag": TAGS[1:]}}),
    ("estimate", {"since": MIDDLE, "until": END.timestamp()}),
    ("estimate", {"since": f"{MIDDLE:%Y-%m-%dT%H:%M}+01:00", "where": "tag:nowhere"}),
    ("compare", {"by": "tag", "baseline": f"tag:{TAGS[0]}", "effect": "relative"}),
    ("estimate", {"by": "tag", "sort": "-estimate", "limit": 2}),
    ("estimate", {"since": LOCAL_MIDDLE, "until": END}),
    ("compare", {"stat": "mean", "adjust": True, "margin": 1e-7}),
    ("compare", {"since": MIDDLE, "until": END, "earlier": "1h", "by": "tag", "margin": 0}),
    ("series", {"step": "30m", "since": MIDDLE, "until": END, "earlier": "1h"}),
    ("series", {"step": timedelta(minutes=30), "until": END, "cumulative": True}),
    ("series", {"step": "1h", "until": END, "by": "variant", "baseline": "A"}),
    ("replicates", {"by": "variant"}),
    ("regress", {"at": {"x": [1, 2.5]}}),
    ("diagnose", {}),
    ("drift", {"since": MIDDLE, "until": END, "earlier": "1h", "permutations": 19}),
]


def events():
    random = np.random.default_rng(0)
    return [
        {
            "user": number % 200,
            "variant": "AB"[number % 2],
            "tag": TAGS[number % 5],
            "amount": random.normal(50 + 10 * (number % 2)),
            "x": random.uniform(0, 10),
            "v": random.normal(size=3).tolist(),
            "ts": END.timestamp() - random.uniform(1, 7200),
        }
        for number in range(600)
    ]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """One store for all the tests, with its addresses and a connection of each kind."""
    folder = tmp_path_factory.mktemp("connect")
    with ExitStack() as stack:
        server = stack.enter_context(RedisServer(folder))
        store = stack.enter_context(closing(Store.open(server.url)))
        commit_events(store, "revenue", events(), **KEYS)
        http = stack.enter_context(served(store, f'[http]\nread_token = "{TOKEN}"'))
        url, config = str(http.base_url), folder / "bootstream.toml"
        config.write_text(f'redis = "{server.url}"')
        ways = {server.url: None, url: TOKEN, config: None}
        connections = [
            stack.enter_context(bootstream.connect(way, token=token)) for way, token in ways.items()
        ]
        yield SimpleNamespace(
            server=server, store=store, url=url, config=config, connections=connections
        )


def test_every_question_is_asked():
    assert {question for question, _ in ASKED} == set(QUESTIONS)


@pytest.mark.parametrize(("question", "parameters"), ASKED)
def test_each_way_gives_the_same_answer(live, question, parameters):
    expected, *others = (
        getattr(connection.metric("revenue"), question)(**parameters)
        for connection in live.connections
    )
    for answer in others:
        assert type(answer) is type(expected)
        assert answer == expected
        assert [type(row) for row in answer] == [type(row) for row in expected]
        assert (str(answer), answer.to_csv()) == (str(expected), expected.to_csv())
        assert answer.model_dump_json() == expected.model_dump_json()


def test_the_service_applies_the_defaults_of_the_metric_and_finds_awkward_groups(live):
    metric = live.connections[1].metric("revenue")
    for tag in TAGS:
        (row,) = metric.estimate(where={"tag": tag})
        total = sum(event["amount"] for event in events() if event["tag"] == tag)
        assert (row.stat, row.method, row.estimate) == ("sum", "normal", pytest.approx(total))


def test_the_service_gets_relative_times_and_times_with_no_offset(live):
    metric = live.connections[1].metric("revenue")
    later = sum(event["ts"] >= MIDDLE.timestamp() for event in events())
    assert metric.estimate(since=LOCAL_MIDDLE)[0].n == later
    assert metric.estimate(since="-4h")[0].n == len(events())
    assert metric.estimate(since="-5h", until=timedelta(hours=-4))[0].n == 0


def test_each_way_describes_the_metrics_alike(live):
    for connection in live.connections:
        metric = connection.metric("revenue")
        assert connection.metrics() == live.store.names() == [metric.name]
        assert metric.definition == live.store.definition("revenue")
        assert metric.status() == live.store.status("revenue")
        assert TOKEN not in f"{connection!r} {metric!r}"


def same_error(live, action):
    raised = set()
    for connection in live.connections:
        with pytest.raises(bootstream.BootstreamError) as caught:
            action(connection)
        raised.add((caught.type, str(caught.value)))
    ((kind, _),) = raised
    return kind


@pytest.mark.parametrize("name", ["revenu", "", "..", "revenue/estimate", "revenue?x", "é"])
def test_an_unknown_metric_is_the_same_error(live, name):
    assert same_error(live, lambda each: each.metric(name)) is bootstream.UnknownMetricError


@pytest.mark.parametrize("wrong", [{"by": "varaint"}, {"stat": "ratio"}, {"levl": 0.9}])
def test_a_wrong_question_is_the_same_error(live, wrong):
    kind = same_error(live, lambda each: each.metric("revenue").estimate(**wrong))
    assert kind is bootstream.UsageError


@pytest.mark.parametrize("kind", [bootstream.DataError, bootstream.StoreError])
def test_a_failure_of_the_store_is_the_same_error(live, monkeypatch, kind):
    def fail(*_):
        raise type("Private", (kind,), {})("the cause") if remote else kind("the cause")

    monkeypatch.setattr(Store, "reader", fail)
    for connection in live.connections:
        remote = connection is live.connections[1]
        with pytest.raises(kind, match=r"^the cause$"):
            connection.metric("revenue").estimate()


@pytest.mark.parametrize(("token", "cause"), [("", "needs a token"), ("wr0ng", "rejects the")])
def test_a_missing_or_wrong_token_gets_its_fix(live, token, cause):
    with bootstream.connect(live.url, token=token) as connection:
        with pytest.raises(bootstream.StoreError, match=f"{cause}.*BOOTSTREAM_TOKEN") as caught:
            connection.metrics()
        assert "wr0ng" not in str(caught.value)


def test_a_url_with_the_path_of_a_route_gets_its_fix(live):
    with (
        bootstream.connect(f"{live.url}/v1", token=TOKEN) as connection,
        pytest.raises(bootstream.StoreError, match="ends before /v1"),
    ):
        connection.metric("revenue")


def test_threads_share_a_connection_which_reopens_after_close(live):
    def total(tag):
        return metric.estimate(where={"tag": tag})[0]

    metric = live.connections[0].metric("revenue")
    expected = list(map(total, TAGS))
    with bootstream.connect(live.url, token=f"{TOKEN}\n") as connection:
        metric = connection.metric("revenue")
    with closing(connection), ThreadPoolExecutor(8) as threads:
        assert list(threads.map(total, TAGS * 4)) == expected * 4


@pytest.fixture
def ways(live, monkeypatch):
    """The flags for each way of connecting."""
    monkeypatch.setenv("BOOTSTREAM_TOKEN", TOKEN)
    return [("--config", live.config), ("--url", live.server.url), ("--url", live.url)]


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("compare revenue --by tag", 0),
        ("compare revenue --json", 0),
        ("compare revenue --stat mean --fail-on higher", 3),
        ("compare revenue --stat mean --fail-on higher --margin 20 --limit 1 --json", 0),
        ("regress revenue --csv --table fits", 0),
        ("estimate revenu", 1),
        ("estimate revenue --by varaint", 2),
    ],
)
def test_a_command_prints_the_same_for_each_way(cli, ways, words, code):
    done = [cli(*words.split(), *way) for way in ways]
    assert len({(each.stdout, each.stderr) for each in done}) == 1
    assert [each.returncode for each in done] == [code] * 3


def test_a_command_watches_and_plots_through_the_service(live, start, tmp_path):
    flags = "--url", live.url, "--watch", "--json", "--plot", "chart.html"
    watcher = start("estimate", "revenue", *flags, env={"BOOTSTREAM_TOKEN": TOKEN})
    assert json.loads(watcher.wait_for_output(r"(.*)\n")[1])["results"][0]["n"] == 600
    assert watcher.stop(signal.SIGINT) == 0
    assert "Plotly" in (tmp_path / "chart.html").read_text()


def test_an_empty_url_does_not_fall_back_on_the_settings(cli, live):
    done = cli("estimate", "revenue", "--config", live.config, "--url", "")
    assert (done.returncode, done.stdout) == (2, "")
