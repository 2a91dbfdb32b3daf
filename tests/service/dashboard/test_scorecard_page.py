import re

import pytest
from playwright.sync_api import expect
from scipy.stats import chisquare

from tests.service.dashboard.experiment import AWKWARD, SETTINGS, events_of, joined, send
from tests.support.browser import parameters_of, visit
from tests.support.live_metrics import commit_events, orders
from tests.support.service import served

ARMS = {"old": 300, "new": 290, AWKWARD: 310}


def row_of(page, outcome, arm):
    section = page.locator(".outcome", has=page.get_by_role("link", name=outcome))
    return section.locator("tbody tr", has=page.get_by_role("rowheader", name=arm))


def assert_shows(cell, *expected):
    """The cell's numbers are the expected ones, to the last digit that it shows."""
    shown = re.findall(r"-?[\d.]+", cell.inner_text().replace("−", "-").replace(",", ""))
    digits = [len(number.partition(".")[2]) for number in shown]
    assert shown == [f"{value:.{n}f}" for value, n in zip(expected, digits, strict=True)]


def test_the_scorecard_fills_live_and_shows_the_numbers_of_a_plain_join(page, serve):
    client = serve(SETTINGS, consume=True)
    visit(page, client, experiment="checkout", adjust="false")
    expect(page.locator("#outcomes")).to_have_text("No exposures yet.")
    expect(page.locator("#scorecard .heading p")).to_have_text("<i>not italic</i>")
    page.get_by_label("Size to detect").focus()

    events = events_of(ARMS)
    switched = next(event for event in events if event.get("variant") == "old")
    events.append(switched | {"variant": "new", "ts": events[-1]["ts"]})
    send(client, events)
    users = joined(events)
    arms, means = users.groupby("variant").size(), users.groupby("variant").mean()
    expect(row_of(page, "revenue", AWKWARD).locator(".pill.good")).to_have_text("Better")
    expect(row_of(page, "errors", AWKWARD).locator(".pill.bad")).to_have_text("Worse")
    expect(row_of(page, "revenue", "new").locator(".pill")).to_have_text("Undecided")
    expect(page.locator("#arms")).to_contain_text("seen in two variants1")
    expect(page.get_by_label("Size to detect")).to_be_focused()
    expect(page.locator("#scorecard .notices")).to_be_empty()

    for arm, n in arms.items():
        fact = page.locator("#arms dl div", has_text=re.compile(f"^{arm}"))
        assert_shows(fact.locator("dd"), n, 100 * n / len(users))
    assert_shows(page.locator("#arms dd", has_text="As planned"), chisquare(arms).pvalue)
    assert_shows(page.get_by_text("of windows open"), 100 * users.is_open.mean())
    for outcome, scale in ("revenue", 1), ("errors", 100):
        old, changed = means[outcome]["old"], means[outcome][AWKWARD]
        row = row_of(page, outcome, AWKWARD)
        assert_shows(row.locator(".wide"), scale * old, scale * changed)
        assert_shows(row.locator(".estimate"), 100 * (changed / old - 1))

    page.get_by_role("combobox", name="Effect").select_option("difference")
    effect = row_of(page, "errors", AWKWARD).locator(".estimate")
    expect(effect).to_contain_text("pt")
    assert_shows(effect, 100 * (means.errors[AWKWARD] - means.errors["old"]))


def test_the_overview_leads_to_the_scorecard_and_that_to_an_outcome(page, store, serve):
    client = serve(SETTINGS, consume=True)
    commit_events(store, "checkout", orders({"A": 0}, users=5))  # a metric of the same name
    send(client, events_of(ARMS))
    visit(page, client)
    expect(page.locator("#metrics a")).to_have_text(["Overview", "checkout", "checkout"])
    card = page.locator("#cards a", has_text="Experiment, 900 users")
    expect(card.locator(".leading .pill")).to_have_text(["Worse", "Better", *["Undecided"] * 2])
    expect(page.locator("#cards a")).to_have_count(2)
    card.press("Enter")

    expect(page.locator(".outcome h2", has_text="CUPED")).to_contain_text("revenue")
    page.get_by_label("Size to detect").fill("7")
    page.keyboard.press("Enter")
    expect(row_of(page, "revenue", "new").locator(".needed")).to_have_text("enough already")
    assert parameters_of(page) == {"experiment": ["checkout"], "effect_size": ["0.07"]}
    asked = "/v1/experiments/checkout/scorecard?effect=relative&adjust=true&effect_size=0.07"
    rows = client.get(asked).json()["results"]
    (row,) = (r for r in rows if (r["outcome"], r["group"]["variant"]) == ("errors", "new"))
    needed = row_of(page, "errors", "new").locator(".needed").inner_text()
    more = re.fullmatch(r"about ([\d,]+) more users, [\d.,]+ days", needed)[1]
    assert int(more.replace(",", "")) == pytest.approx(row["more_entities"], rel=0.05)

    # With the experiment's baseline, horizon and CUPED, so that the effect has one interval.
    interval = row_of(page, "revenue", AWKWARD).locator(".range").inner_text()
    page.get_by_role("link", name="revenue").click()
    verdict = page.locator(".verdict.good")
    expect(verdict).to_contain_text(f"{AWKWARD} is higher than old")
    expect(verdict.locator(".number .muted")).to_have_text(interval)
    expect(page.locator("#total")).to_contain_text(re.compile("revenue per exposed user.*Users900"))
    expect(page.locator("#series h2")).to_contain_text("cumulative, by time of first exposure")
    expect(page.locator("#board :is(.warn, .caution)")).to_have_count(0)
    expect(page.get_by_label("Compare with")).not_to_contain_text("earlier")
    expect(page.get_by_label("Statistic")).not_to_contain_text(re.compile("Median|Per user"))
    page.get_by_label("Statistic").select_option("count")
    expect(page.locator("#total")).to_contain_text("Count of exposed users")
    expect(page.get_by_role("checkbox", name="CUPED")).not_to_be_checked()

    page.get_by_role("link", name="Scorecard of checkout").click()
    page.get_by_role("checkbox", name="CUPED").uncheck()
    expect(page.locator(".outcome h2", has_text="CUPED")).to_have_count(0)

    visit(page, client, metric="checkout.errors")
    expect(page.locator(".verdict.bad")).to_contain_text(f"{AWKWARD} is higher than old")


def test_a_phone_shows_a_wrong_split_and_then_that_the_experiment_is_dropped(page, store, serve):
    with served(store, SETTINGS.replace('before = "1d"', ""), consume=True) as client:
        send(client, events_of({"old": 300, AWKWARD: 150, "B" * 120: 150}))
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, serve(), experiment="checkout", effect_size=0.01, theme="dark")
    expect(page.locator("#arms")).to_contain_text("Not as planned")
    expect(page.locator("#scorecard .notice")).to_contain_text(["do not fit the split"])
    expect(page.locator(".judgement .pill")).to_have_text(["No verdict"] * 4)
    assert page.locator("html").evaluate("root => root.scrollWidth") == 360
    expect(page.locator("#state")).to_have_text("Stale")
    expect(page.get_by_role("checkbox", name="CUPED")).to_be_hidden()

    store.drop("checkout.errors")
    expect(page.locator(".outcome")).to_have_count(1)
    store.drop("checkout.revenue")
    expect(page.get_by_role("alert")).to_contain_text('No experiment "checkout"')
    expect(page.locator("#results")).to_have_css("opacity", "0.55")
