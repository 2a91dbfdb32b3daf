"""regress, diagnose and drift: a stream, over HTTP and as a command, answers as a file does."""

import csv
import io
import json

import numpy as np
import polars as pl
import pytest

from bootstream import Bootstrap
from bootstream_service.plots import regress, write_plot
from tests.support.waiting import wait_for

SETTINGS = """
[sources.in]
kind = "http"
[metrics.m]
source = "in"
value = "y"
entities = "user"
group_by = "arm"
time = "ts"
covariates = ["x:spline@0,5,10", "kind:levels@a,<b>"]
out_of_bag = true
vector = "v"
dimensions = 30
sample_size = 20
replicates = 64
"""
FILE = ["events.jsonl", "--value", "y", "--entity", "user", "--time", "ts", "--replicates", "64"]
COVARIATES = ["--covariate", "x:spline@0,5,10", "--covariate", "kind:levels@a,<b>"]
START = 1_700_000_400


def events(n=600):
    random = np.random.default_rng(0)
    user, x = random.integers(150, size=n), random.uniform(0, 10, n)
    return pl.DataFrame(
        {
            "y": np.sin(x / 2) + random.normal(size=150)[user] + random.normal(size=n),
            "x": x,
            "user": user,
            "kind": random.choice(["a", "<b>"], n),
            "arm": random.choice(["A", "<i>B"], n),
            "ts": START + 10 * np.arange(n),
            "v": random.normal(size=(n, 30)).tolist(),
        }
    )


@pytest.fixture
def http(tmp_path, redis_url, serve):
    events().write_ndjson(tmp_path / "events.jsonl")
    (tmp_path / "bootstream.toml").write_text(f'redis = "{redis_url}"\n{SETTINGS}')
    http = serve(SETTINGS, consume=True)
    shuffled = events().sample(fraction=1, shuffle=True, seed=0).to_dicts()
    for sent, piece in ((250, shuffled[:250]), (600, [*shuffled[250:], shuffled[0] | {"v": [1]}])):
        http.post("/v1/sources/in/events", json=piece).raise_for_status()
        wait_for(lambda sent=sent: http.get("/v1/metrics/m").json()["counted"] == sent, "events")
    return http


def numbers(document):
    if isinstance(document, dict):
        return numbers([document[key] for key in document if key != "metric"])
    if isinstance(document, list):
        return [number for item in document for number in numbers(item)]
    return [document]


def printed(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_stream_answers_as_its_file_does(cli, http):
    window = [f"since={START + 3000}", f"until={START + 6000}"]
    vectors = ["--vector", "v", "--sample-size", 20]
    for question, parameters, keys in (
        ("regress", ["by=arm", "at=x:1,2,9"], COVARIATES),
        ("regress", [*window, "method=parametric"], COVARIATES),
        ("drift", ["by=arm", "baseline=A", "permutations=99"], vectors),
        ("drift", [*window, "earlier=50m", "permutations=99"], vectors),
    ):
        flags = [f"--{parameter}" for parameter in parameters]
        live = http.get(f"/v1/metrics/m/{question}?{'&'.join(parameters)}").json()
        assert live["results"][0]["p_value"] is not None
        assert printed(cli(question, "m", *flags, "--json")) == live
        from_file = printed(cli(question, *FILE, *keys, *flags, "--json"))
        assert numbers(live) == [
            pytest.approx(x, rel=1e-7) if type(x) is float else x for x in numbers(from_file)
        ]

    live = http.get("/v1/metrics/m/diagnose").json()
    from_file = printed(cli("diagnose", *FILE, "--json"))
    assert live["results"][1]["replicates"] == pytest.approx(from_file["results"][1]["replicates"])
    assert (from_file["needed"], live["level_duplication"]) == (["user"], None)
    assert http.get("/v1/metrics/m").json()["rejected"] == 1


def test_each_table_is_available_as_csv(cli, http):
    def rows(text):
        return list(csv.DictReader(io.StringIO(text)))

    curve = rows(http.get("/v1/metrics/m/regress?format=csv&table=curve&at=1,2").text)
    assert [row["x"] for row in curve] == ["1.0", "2.0"]
    assert rows(cli("regress", "m", "--csv", "--table", "curve", "--at", "1,2").stdout) == curve
    for term in rows(cli("regress", "m", "--csv").stdout):
        assert float(term[f"covariance.{term['term']}"]) == pytest.approx(float(term["se"]) ** 2)
    assert [row["entities"] for row in rows(cli("diagnose", "m", "--csv").stdout)] == [
        "(none)",
        "user",
    ]
    (test,) = rows(cli("drift", "m", "--csv").stdout)
    assert (test["vectors"], test["dimensions"]) == ("20", "30")
    for wrong in ("table=curve", "table=curv&format=csv", "sizes=4..6"):
        assert http.get(f"/v1/metrics/m/regress?{wrong}").status_code == 400


def test_regress_names_the_best_spline_size_for_a_file(cli, tmp_path):
    events().write_parquet(tmp_path / "events.parquet")
    done = cli("regress", "events.parquet", *FILE[1:], "--covariate=x:spline", "--sizes=4,20")
    assert "The best size is 4" in done.stdout


def test_a_column_for_each_dimension_is_a_vector_in_a_file_and_a_stream(cli, tmp_path, serve):
    table = events().select("user", "arm", a="x", b="y", c=pl.col("v").list.first())
    table.write_csv(tmp_path / "wide.csv")
    listed = table.select("user", "arm", v=pl.concat_list("a", "b", "c"))
    (expected,) = Bootstrap(vector="v", entities="user", group_by="arm").update(listed).drift()
    flags = ["--vector=a,b", "--vector=c", "--entity=user", "--by=arm", "--json"]
    (from_file,) = printed(cli("drift", "wide.csv", *flags))["results"]

    keys = 'source = "in"\nvector = ["a", "b", "c"]\nentities = "user"\ngroup_by = "arm"'
    http = serve(f'[sources.in]\nkind = "http"\n[metrics.m]\n{keys}', consume=True)
    http.post("/v1/sources/in/events", json=table.to_dicts()).raise_for_status()
    wait_for(lambda: http.get("/v1/metrics/m").json()["counted"] == 600, "events")
    (live,) = http.get("/v1/metrics/m/drift").json()["results"]
    assert [from_file["statistic"], live["statistic"]] == pytest.approx([expected.statistic] * 2)


def test_a_file_is_resampled_as_a_data_frame_is(cli, tmp_path):
    events().write_ndjson(tmp_path / "events.jsonl")
    (row,) = printed(cli("replicates", *FILE, "--weights=multinomial", "--json"))["results"]
    frame = Bootstrap(value="y", entities="user", replicates=64, weights="multinomial")
    assert row["replicates"] == pytest.approx(frame.update(events()).replicates()[0].replicates)


def charted(**keys):
    keys = {"value": "y", "entities": "user", "group_by": "arm", "replicates": 64} | keys
    return Bootstrap(vector="v", **keys).update(events())


def test_the_charts_draw_with_names_as_text(page, tmp_path):
    metric = charted(covariates=["x:spline", "kind:levels"])
    for question, answer, text in (
        ("regress", metric.regress(by="arm", sizes="4,5"), "<i>B: kind=a"),
        ("regress", charted(covariates="kind:levels").regress(), "<b>"),
        ("diagnose", metric.diagnose(), "no entities"),
        ("drift", metric.drift(baseline="A"), "<i>B vs A"),
    ):
        write_plot(question, answer, tmp_path / "chart.html")
        page.goto((tmp_path / "chart.html").as_uri())
        page.locator("#chart .main-svg").first.wait_for()
        assert text in page.locator("#chart").text_content()


def test_the_regression_figure_plots_the_values_of_the_curve():
    answer = charted(covariates="x").regress(at=[9, 1])
    (last, first), (outer, inner, fit, bagged, *_) = answer.curve, regress.figure(answer).data
    assert outer.y[:4] == (first.band_high, last.band_high, last.band_low, first.band_low)
    assert inner.y[:4] == (first.high, last.high, last.low, first.low)
    assert (fit.y, bagged.y) == ((first.estimate, last.estimate), (first.bagged, last.bagged))


@pytest.mark.parametrize("question", ["regress", "diagnose", "drift"])
def test_a_chart_of_no_events_gives_the_warning(tmp_path, question):
    where = {"baseline": "C"} if question == "drift" else {"where": "arm:C"}
    answer = getattr(charted(covariates="x:spline"), question)(**where)
    write_plot(question, answer, tmp_path / "chart.html")
    assert "There are no events" in (tmp_path / "chart.html").read_text()
