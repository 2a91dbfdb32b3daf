"""`scorecard --from`, and the other commands on an experiment that is not running."""

import csv
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from tests.support.checkout import EFFECTS, EXPOSURES, ORDERS, SETTINGS, TABLE

BOTH = ("--from", "exposures.csv", "orders.csv")
WITH_FILTERS = SETTINGS.replace(
    'source = "events"', 'source = "events"\nfilter.event = "view"'
).replace('source = "orders"', 'filter.event = "order"')
LOG = pd.concat([EXPOSURES.assign(event="view"), ORDERS.assign(event="order")])


@pytest.fixture(autouse=True)
def files(cli):
    Path("bootstream.toml").write_text(SETTINGS)
    EXPOSURES.to_csv("exposures.csv", index=False)
    ORDERS.to_csv("orders.csv", index=False)


@pytest.fixture
def effects(cli):
    def effects(*arguments):
        done = cli("scorecard", "checkout", *arguments, "--json")
        assert done.returncode == 0, done.stderr
        return {row["outcome"]: row["estimate"] for row in json.loads(done.stdout)["results"]}

    return effects


def test_files_of_different_formats_are_joined_with_no_server_and_no_secret(effects):
    secret = '{ kind = "kafka", servers = "${NOT_SET_ANYWHERE}", topic = "t" }'
    settings = 'redis = "${NOT_SET_ANYWHERE}"' + SETTINGS.replace('{ kind = "http" }', secret)
    Path("bootstream.toml").write_text(settings)
    Path("day=1").mkdir()
    ORDERS[:300].to_parquet("day=1/orders.parquet")
    ORDERS[300:600].to_json("orders.jsonl", orient="records", lines=True)
    ORDERS[600:].rename(columns=str.title).to_csv("rest.csv", sep=";", decimal=",", index=False)
    Path("none.csv").write_text("user,total,at\n")
    files = (
        "day=1/orders.parquet",
        "exposures.csv",
        "--from",
        "orders.jsonl",
        "rest.csv",
        "none.csv",
    )
    assert effects("--from", *files) == pytest.approx(EFFECTS)
    assert not Path(".bootstream").exists()


@pytest.mark.parametrize("files", [["log.csv"], ["views.csv", "orders.json"]])
def test_one_source_may_be_a_mixed_log_or_separate_files(effects, files):
    Path("bootstream.toml").write_text(WITH_FILTERS)
    LOG.to_csv("log.csv", index=False)
    EXPOSURES.assign(event="view").to_csv("views.csv", index=False)
    ORDERS.assign(event="order").to_json("orders.json", orient="records")
    assert effects("--from", *files) == pytest.approx(EFFECTS)


def test_an_outcome_may_be_the_elements_of_a_list(effects):
    Path("bootstream.toml").write_text(SETTINGS + 'unnest = "lines"')
    orders = ORDERS.assign(lines=[[{"total": total / 2}] * 2 for total in ORDERS["total"]])
    orders = orders.drop(columns="total")
    orders[:300].to_json("orders.jsonl", orient="records", lines=True)
    orders[300:].to_parquet("orders.parquet")
    files = "exposures.csv", "orders.jsonl", "orders.parquet"
    assert effects("--from", *files) == pytest.approx(EFFECTS)


def test_a_file_of_an_ambiguous_source_is_read_once_its_source_is_named(cli, effects):
    ORDERS.assign(arm="A").to_csv("orders.csv", index=False)
    assert "as in --from orders=FILE" in cli("scorecard", "checkout", *BOTH).stderr
    assert effects("--from", "exposures.csv", "orders=orders.csv") == pytest.approx(EFFECTS)


@pytest.mark.parametrize(
    "spelling",
    ["2024-01-31T10:00:00.{}Z", "31/01/2024 10:00:00.{}", "1706695200{}", "1706695200.{}"],
)
@pytest.mark.parametrize("stray", ["", "2,1000,never\n"])
def test_an_order_just_before_its_exposure_does_not_count(effects, spelling, stray):
    before, exposed, after = map(spelling.format, (250, 500, 750))
    Path("exposures.csv").write_text(f"user,arm,at\n1,A,{exposed}\n2,B,{exposed}\n")
    Path("orders.csv").write_text(f"user,total,at\n2,100,{before}\n2,7,{after}\n{stray}")
    assert effects(*BOTH)["revenue"] == 7


def test_csv_holds_the_rows_or_the_arms(cli):
    def rows(*flags):
        printed = cli("scorecard", "checkout", *BOTH, "--csv", *flags).stdout
        return list(csv.DictReader(printed.splitlines()))

    assert {row["outcome"]: float(row["estimate"]) for row in rows()} == pytest.approx(EFFECTS)
    arms = {row["variant"]: int(row["entities"]) for row in rows("--table", "arms")}
    assert arms == TABLE["arm"].value_counts().to_dict()


def test_fail_on_names_the_outcomes_with_that_verdict(cli):
    failed = cli("scorecard", "checkout", *BOTH, "--fail-on", "worse")
    assert (failed.returncode, failed.stderr) == (3, 'failed: worse: "bought" in "arm:B"\n')
    assert "revenue" in failed.stdout
    assert cli("scorecard", "checkout", *BOTH, "--fail-on", "undecided").returncode == 0
    assert (
        cli("scorecard", "checkout", *BOTH, "--fail-on", "worse", "--baseline", "a").returncode == 2
    )


def test_fail_on_never_passes_a_change_silently_for_its_choice_of_word(cli):
    def judged(verdict):
        done = cli("scorecard", "checkout", *BOTH, "--fail-on", verdict)
        return done.returncode, done.stderr

    assert judged("higher") == (3, 'failed: higher: "bought" in "arm:B", "revenue" in "arm:B"\n')
    assert judged("lower") == (0, "")
    settings = Path("bootstream.toml")
    for key, code, word in (', better = "lower"', 0, "warning"), ('better = "higher"', 2, "error"):
        settings.write_text(settings.read_text().replace(key, ""))
        returned, said = judged("worse")
        assert returned == code
        assert said.startswith(f'{word}: --fail-on cannot call "bought"')


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("scorecard checkuot --from orders.csv", 2, 'did you mean "checkout"?'),
        ("scorecard --from exposures.csv orders.csv", 2, "give the experiment's name first"),
        ("scorecard checkout orders.csv", 2, "put --from before files"),
        ("scorecard checkout --from orders.csv --watch", 2, "--watch is for a live experiment"),
        ("scorecard checkout --separator ;", 2, "--separator is for files"),
        ("scorecard checkout --config none.toml", 2, 'no settings file "none.toml"'),
        ("scorecard checkout --from order=orders.csv", 2, 'did you mean "orders"?'),
        ("scorecard checkout --from orders.csv ./orders.csv", 2, "would count twice"),
        ("scorecard checkout --from orders.csv orders=orders.csv", 2, "would count twice"),
        ("scorecard checkout --from orders.csv --fail-on bad", 2, 'no verdict "bad"'),
        ("scorecard checkout --from orders.csv --effect-size 0", 2, "--effect-size: "),
        ("scorecard checkout --from exposures.csv orders.csv --margin 1", 2, "own units"),
        ("scorecard checkout --from order.csv", 1, 'cannot read "order.csv"'),
        ("scorecard checkout --from orders.csv", 1, "no file has the events for the exposures"),
        ("scorecard checkout --from exposures.csv", 1, 'events for the outcome "bought"'),
        ("scorecard checkout --from exposures.csv totals.csv", 1, 'did you mean "totals"?'),
        ("scorecard checkout --from users.csv", 1, '"user"; did you mean "users"?'),
        ("load orders.csv --metric checkout.revenue", 2, "send the old events to those sources"),
        ("load orders.csv --metric checkout", 2, "send the old events to those sources"),
    ],
)
def test_a_mistake_gets_its_cause_and_no_traceback(cli, arguments, code, message):
    ORDERS.rename(columns={"total": "totals"}).to_csv("totals.csv", index=False)
    ORDERS.rename(columns={"user": "users"}).to_csv("users.csv", index=False)
    done = cli(*arguments.split())
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr


def test_check_tries_a_sample_on_the_exposures_and_on_each_outcome(cli, redis_url):
    def check(settings, *samples):
        Path("bootstream.toml").write_text(f'redis = "{redis_url}"{settings}')
        return cli("check", *(f"--sample={each}" for each in samples), "--metric", "checkout")

    LOG.to_csv("log.csv", index=False)
    done = check(WITH_FILTERS, "log.csv")
    assert done.returncode == 0
    assert f"exposures of checkout: {len(LOG):,} read = {len(EXPOSURES):,} counted" in done.stdout
    assert f"checkout.revenue: {len(LOG):,} read = {len(ORDERS):,} counted" in done.stdout
    assert re.search(r"checkout\.revenue +2 .* bytes or more an entity", done.stdout)
    done = check(WITH_FILTERS.replace('"total"', '"totl"'), "log.csv")
    assert (done.returncode, "FAIL  sample for checkout.revenue" in done.stdout) == (1, True)
    for name, (_, events) in zip(("a.csv", "b.csv"), LOG.groupby("event"), strict=True):
        events.dropna(axis="columns", how="all").to_csv(name, index=False)
    done = check(WITH_FILTERS, "a.csv")
    assert (done.returncode, "pass --sample for each" in done.stdout) == (1, True)
    assert check(WITH_FILTERS, "a.csv", "b.csv").returncode == 0
    done = check(SETTINGS, "orders.csv")
    assert (done.returncode, "warn  sample for the exposures" in done.stdout) == (0, True)
