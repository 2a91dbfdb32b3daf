"""One experiment with two sources, asked live in every way, against files, frames and pandas."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import bootstream
from bootstream.schema import OutcomeDefinition
from tests.support.checkout import EFFECTS, EXPOSURES, ORDERS, SETTINGS, TABLE
from tests.support.shop import events_read
from tests.support.waiting import wait_for

OUTCOMES = ["checkout.bought", "checkout.revenue"]
SCORECARD = "/v1/experiments/checkout/scorecard"
ALERT = """
[alerts.lift]
metric = "checkout.revenue"
ask = { by = "arm", baseline = "A" }
above = 0
every = "1s"
"""


@pytest.fixture
def configured(cli, redis_url):
    Path("bootstream.toml").write_text(f'redis = "{redis_url}"{SETTINGS}')


@pytest.fixture
def http(serve, configured):
    http = serve(SETTINGS + ALERT, consume=True)
    for source, events in ("orders", ORDERS), ("events", EXPOSURES):
        sent = http.post(f"/v1/sources/{source}/events", json=events.to_dict("records"))
        sent.raise_for_status()
    wait_for(lambda: all(events_read(http, m) == len(ORDERS) + len(EXPOSURES) for m in OUTCOMES))
    return http


def numbers(document):
    fields = "estimate", "se", "low", "high", "p_adjusted", "n", "baseline_n"
    return [[row[field] for field in fields] for row in document["results"]]


def test_live_answers_equal_those_of_files_and_frames(http, cli, redis_url):
    keys = tomllib.loads(SETTINGS)["experiments"]["checkout"]
    frames = bootstream.Experiment(name="checkout", **keys).update(EXPOSURES).update(ORDERS)
    assert {row.outcome: row.estimate for row in frames.scorecard()} == pytest.approx(EFFECTS)
    EXPOSURES.to_csv("exposures.csv", index=False)
    ORDERS.to_parquet("orders.parquet")

    answers = [http.get(SCORECARD, params={"adjust": True, "effect": "relative"}).json()]
    for where in (), ("--url", http.base_url), ("--from", "exposures.csv", "orders.parquet"):
        done = cli("scorecard", "checkout", "--adjust", "--effect=relative", "--json", *where)
        answers.append(json.loads(done.stdout))
    replicates = [row.replicates for row in frames.metric("revenue").replicates(by="arm")]
    for url in redis_url, str(http.base_url), "bootstream.toml":
        with bootstream.connect(url) as store:
            assert store.experiments() == ["checkout"]
            live = store.experiment("checkout")
            assert live.outcomes() == ["bought", "revenue"]
            answers.append(live.scorecard(adjust=True, effect="relative").model_dump())
            revenue = live.metric("revenue")
            assert isinstance(revenue.definition, OutcomeDefinition)
            assert revenue.definition == frames.metric("revenue").definition
            found = [row.replicates for row in revenue.replicates(by="arm")]
            np.testing.assert_allclose(found, replicates, rtol=1e-9)
            for wrong, name in (store.experiment, "checkuot"), (live.metric, "revenu"):
                with pytest.raises(bootstream.UnknownMetricError, match="did you mean"):
                    wrong(name)
            with pytest.raises(bootstream.UsageError, match='"country"'):
                live.scorecard(by="country")

    expected = frames.scorecard(adjust=True, effect="relative").model_dump()
    for answer in answers:
        np.testing.assert_allclose(numbers(answer), numbers(expected), rtol=1e-7)
        assert (answer["metric"], answer["arms"]) == ("checkout", expected["arms"])
    rows = csv.DictReader(http.get(SCORECARD, params={"format": "csv"}).text.splitlines())
    assert {row["outcome"]: float(row["estimate"]) for row in rows} == pytest.approx(EFFECTS)


def test_status_alerts_and_prometheus_report_on_an_outcome(http, cli):
    entities = f"{len(TABLE) + 2} exposed, of which 2 were seen in two variants"
    assert entities in cli("status", "checkout.revenue").stdout
    listed = json.loads(cli("status", "checkout", "--json").stdout)["metrics"]
    assert {each["name"] for each in listed} == {"checkout.bought", "checkout.revenue"}
    wait_for(lambda: http.get("/v1/alerts").json()["alerts"][0]["state"] == "firing")
    wanted = {"metric": "checkout.revenue", "window": "all", "by": "arm", "stat": "mean"}

    def means():
        families = text_string_to_metric_families(http.get("/metrics").text)
        return {
            sample.labels["group_arm"]: sample.value
            for family in families
            for sample in family.samples
            if sample.name == "bootstream_estimate" and wanted.items() <= sample.labels.items()
        }

    assert wait_for(means) == pytest.approx(TABLE.groupby("arm")["revenue"].mean().to_dict())


def test_the_routes_need_the_read_token_and_explain_a_mistake(serve):
    http = serve(f'http = {{ read_token = "r", write_token = "w" }}{SETTINGS}')
    assert [http.get(path).status_code for path in ("/v1/experiments", SCORECARD)] == [401, 401]
    http.headers["Authorization"] = "Bearer r"
    listed = {"experiments": [{"name": "checkout", "outcomes": ["bought", "revenue"]}]}
    assert http.get("/v1/experiments").json() == listed
    assert http.get(SCORECARD).json()["results"] == []
    for path, status, detail in [
        ("/v1/experiments/checkuot/scorecard", 404, 'did you mean "checkout"?'),
        (f"{SCORECARD}?effect_sise=1", 400, 'did you mean "effect_size"?'),
        (f"{SCORECARD}?table=arms", 400, "ask for CSV too"),
        ("/v1/experiments/checkout/compare", 404, "/v1/metrics/NAME.OUTCOME/compare"),
        ("/v1/metrics/checkout/scorecard", 404, "/v1/experiments/NAME/scorecard"),
    ]:
        reply = http.get(path)
        assert (reply.status_code, detail in reply.json()["detail"]) == (status, True), path


def test_check_tries_each_source_and_names_an_outcome_that_the_settings_have_lost(
    serve, cli, store, configured
):
    http = serve(SETTINGS + '[experiments.checkout.outcomes.old]\nsource = "orders"')
    http.post("/v1/sources/orders/events", json=ORDERS[:50].to_dict("records")).raise_for_status()
    done = cli("check")
    assert done.returncode == 0
    assert "sample for checkout.revenue: 50 read = 50 counted" in done.stdout
    assert 'outcome "checkout.old" is stored but not in these settings' in done.stdout


def test_dropping_an_experiment_drops_its_outcomes_unless_a_metric_has_its_name(
    serve, cli, store, configured
):
    serve('metrics.checkout = {}\nmetrics."checkout.visits" = {}' + SETTINGS)
    assert cli("drop", "checkout", "--yes").stdout == 'dropped "checkout"\n'
    assert cli("drop", "checkout").returncode == 2
    assert store.names() == [*OUTCOMES, "checkout.visits"]
    assert cli("drop", "checkout", "--yes").returncode == 0
    assert store.names() == ["checkout.visits"]
