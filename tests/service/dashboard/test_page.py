import re

from playwright.sync_api import expect

from bootstream.store import Store
from tests.service.dashboard.views import LATENCY, SLOW, TINY, requests
from tests.support.browser import parameters_of, visit
from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, mean_amount, orders
from tests.support.redis import RedisServer
from tests.support.service import served
from tests.support.waiting import free_port


def expect_number(page, events, **where):
    """The headline is the mean of these events, to the last digit that it shows."""
    kept = [event for event in events if where.items() <= event.items()]
    expect(page.locator("#total dd").first).to_have_text(f"{len(kept):,}")
    shown = page.locator("#total .figure").inner_text().split()[0]
    assert shown == f"{mean_amount(kept):.{len(shown.partition('.')[2])}f}"


def test_the_number_follows_posted_events_and_zoom_and_focus_stay(page, serve):
    client = serve(
        """
        sources.shop.kind = "http"
        metrics.revenue = {source = "shop", value = "amount", entities = ["user"], time = "ts"}
        """,
        consume=True,
    )
    visit(page, client, metric="revenue")
    expect(page.locator("#series")).to_contain_text("No events")
    first, second = orders({"A": 0}), orders({"A": 20}, seed=1)
    client.post("/v1/sources/shop/events", json=first).raise_for_status()
    expect_number(page, first)
    expect(page.locator("#state")).to_contain_text("Live")
    expect(page.locator("#textbook")).to_contain_text("too narrow")

    chart = page.locator("#series .chart")
    box = chart.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 700, box["y"] + 100, steps=4)
    page.mouse.up()
    unzoom = page.locator("#series").get_by_role("button", name="Reset zoom")
    expect(unzoom).to_be_visible()
    zoomed = chart.evaluate("chart => chart.layout.xaxis.range")
    page.get_by_label("Method").focus()

    client.post("/v1/sources/shop/events", json=second).raise_for_status()
    expect_number(page, first + second)
    assert chart.evaluate("chart => chart.layout.xaxis.range") == zoomed
    expect(page.get_by_label("Method")).to_be_focused()
    unzoom.click()
    expect(unzoom).to_be_hidden()


def test_the_controls_change_the_view_and_are_stored_in_the_url(page, store, serve):
    events = orders({"A": 0, "B": 6})
    commit_events(
        store, "revenue", events, covariates=["user_effect"], distinct=True, quantiles=True
    )
    commit_events(store, "visits", events, value=None)
    visit(page, serve(), metric="revenue")
    verdict = page.locator("#verdicts")
    expect(verdict).to_contain_text("B is higher than A")
    expect_number(page, events)

    page.get_by_label("Planned split").select_option("shares")
    page.locator("#shares").get_by_label("B").fill("9")
    page.keyboard.press("Enter")
    expect(verdict).to_contain_text("not the size that was planned")
    page.get_by_label("Planned split").select_option("equal")
    page.get_by_role("checkbox", name="CUPED").check()
    page.get_by_role("combobox", name="Effect").select_option("difference")
    page.get_by_label("Window").select_option("1h")
    expect(verdict).to_contain_text("one look")
    page.get_by_role("checkbox", name="CUPED").uncheck()
    page.get_by_role("checkbox", name="Cumulative").uncheck()
    page.get_by_role("combobox", name="Step").select_option("5m")
    page.get_by_label("Method").select_option("percentile")
    page.get_by_label("Statistic").select_option("median")
    page.get_by_role("combobox", name="Level").focus()
    page.keyboard.press("ArrowDown")
    chosen = re.compile(r"Median of amount.*99% interval, percentile")
    expect(page.locator("#total")).to_contain_text(chosen)
    assert parameters_of(page) == {
        **{"metric": ["revenue"], "stat": ["median"], "by": ["variant"], "last": ["1h"]},
        **{"baseline": ["variant:A"], "effect": ["difference"], "split": ["equal"]},
        **{"step": ["5m"], "method": ["percentile"], "level": ["0.99"]},
    }

    page.reload()
    expect(page.locator("#total")).to_contain_text(chosen)
    page.go_back()
    expect(page.get_by_role("combobox", name="Level")).to_have_value("0.95")
    page.get_by_role("link", name="visits").click()
    expect(page.locator("#total")).to_contain_text("Count of events")
    expect(page.get_by_label("Statistic").locator("option")).to_have_text(["Count"])


def test_awkward_group_names_stay_text_and_can_be_chosen(page, store, serve):
    names = [*AWKWARD_GROUPS, "<b>&amp;%{x}</b>"]
    events = orders({name: 5 * place for place, name in enumerate(names)}, users=40)
    commit_events(store, "revenue", events, description="<i>not italic</i>", unit="<b>ms")
    visit(page, serve(), metric="revenue")
    expect(page.locator("#groups tbody th")).to_have_text(sorted(names))
    expect(page.locator("#about")).to_have_text("<i>not italic</i>")
    page.locator("#series .chart").hover()
    hovered = page.locator("#series .hoverlayer .legendtext")
    expect(hovered).to_contain_text(sorted(names))
    expect(hovered.first).to_contain_text("<b>ms")

    page.get_by_role("button", name="Filter", exact=True).click()
    for name in AWKWARD_GROUPS:
        page.get_by_role("checkbox", name=name).check()
        expect_number(page, events, variant=name)
        page.get_by_role("checkbox", name=name).uncheck()
        expect_number(page, events)
    page.keyboard.press("Escape")
    page.get_by_label("Compare with").select_option(label="a:b,c")
    expect(page.locator("#verdicts")).to_contain_text(f"{names[0]} is lower than a:b,c")


def test_a_phone_in_dark_mode_shows_rejects_notices_and_a_stopped_consumer(page, store, serve):
    events = orders({"A": 0, "B" * 120: 3})
    notices = {"events_lost": "40 messages left the topic before they were read"}
    commit_events(store, "revenue", [*events, events[0] | {"amount": None}], notices, source="shop")
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    visit(page, serve(), metric="revenue")
    expect_number(page, events)
    expect(page.locator("#state")).to_have_text("Stale")
    expect(page.locator("#notices")).to_contain_text("40 messages left the topic")
    expect(page.locator("#rejects tbody tr")).to_contain_text(["test@960amountmissing value"])
    assert page.locator("html").evaluate("root => root.scrollWidth") == 360

    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    page.get_by_role("button", name="light and dark").press("Enter")
    expect(page.locator("html")).to_have_attribute("data-theme", "light")


def test_outages_of_a_source_the_store_and_the_server_show_and_then_clear(page, tmp_path):
    page.requests_may_fail = True
    port, events, state = free_port(), orders({"A": 0}), page.locator("#state")
    with RedisServer(tmp_path, "--appendonly", "yes", "--appendfsync", "always") as server:
        store = Store.open(server.url)
        with served(store, port=port) as client:
            visit(page, client)
            expect(page.get_by_role("heading", name="No metrics yet")).to_be_visible()
            writer = commit_events(store, "revenue", events)
            page.locator("#cards").get_by_role("link", name="revenue").click()
            expect_number(page, events)
            writer.heartbeat("one", "waiting", "no broker answers", None, 0.0)
            expect(page.get_by_role("alert")).to_contain_text("no broker answers")
            writer.remove_consumer("one")
            server.kill()
            expect(state).to_have_text("Store unavailable")
            server.start()
            expect(state).to_have_text("No live source")
        expect(state).to_have_text("Disconnected")
        expect(page.locator("#panels")).to_have_css("opacity", "0.55")
        commit_events(store, "revenue", events)
        with served(store, port=port):
            expect_number(page, events + events)
            expect(page.get_by_role("alert")).to_be_empty()


def test_the_page_asks_for_the_read_token_and_keeps_it_out_of_the_url(page, store, serve):
    page.requests_may_fail = True
    events = orders({"A": 0})
    commit_events(store, "revenue", events)
    visit(page, serve('[http]\nread_token = "open-sesame"'))
    page.get_by_label("Token").fill("wröng ✓")
    page.keyboard.press("Enter")
    expect(page.locator("#sign-in")).to_contain_text("did not accept")
    page.get_by_label("Token").fill("open-sesame")
    page.keyboard.press("Enter")
    page.locator("#cards").get_by_role("link", name="revenue").click()
    expect_number(page, events)
    assert "sesame" not in page.url


def test_numbers_are_formatted_to_the_precision_of_their_intervals(page, serve):
    page.requests_may_fail = True  # a bare script has no icon
    page.goto(str(serve().base_url.join("/static/format.js")))
    cases = {
        "1,000,000,000.200": (1e9 + 0.2, 0.05),
        "6.055M": (6_055_273, 50_000),
        "1.234E−15": (1.234e-15, 2e-17),
        "0.0": (-0.001, 2),
        "10,000.1": (10_000.1, None),
        "0.0001235": (0.00012345678, None),
    }
    script = """async (cases) => {
        const { formatterFor, unitOf } = await import("/static/format.js");
        return cases.map(([estimate, reach]) => {
            const row = reach ? { estimate, low: estimate - reach, high: estimate + reach } : {};
            return formatterFor([row], unitOf("mean", null, {}))(estimate);
        });
    }"""
    assert page.evaluate(script, [list(case) for case in cases.values()]) == list(cases)


def test_an_invalid_url_is_explained_and_the_page_stays_usable(page, store, serve):
    page.requests_may_fail = True
    events = orders({"A": 0})
    commit_events(store, "revenue", events)
    client = serve()
    visit(page, client, metric="revenue", level="95")
    expect(page.get_by_role("alert")).to_contain_text("less than 1")
    page.get_by_role("link", name="revenue").click()
    expect_number(page, events)

    # The status is valid here and the view is not, so a new status must not clear the alert.
    visit(page, client, metric="revenue", where="contry:DE")
    expect(page.get_by_role("alert")).to_contain_text('did you mean "country"')
    commit_events(store, "revenue", events)
    expect(page.locator("#pipeline")).to_contain_text("960")
    expect(page.locator("#state")).to_have_text("Refused")
    page.get_by_role("button", name="Remove the filter").click()
    expect_number(page, events + events)


def test_the_headline_says_what_was_rejected(page, store, serve):
    events = orders({"A": 0})
    commit_events(store, "revenue", events + [event | {"amount": None} for event in events])
    visit(page, serve(), metric="revenue")
    expect(page.locator("#total .caution")).to_contain_text(
        re.compile("50%.*missing_value.*send 0")
    )
    expect(page.locator("#notices")).to_be_empty()


def test_a_wide_interval_has_a_link_to_the_calibrated_method(page, store, serve):
    events = [event | {"item": at % 97} for at, event in enumerate(orders({"A": 0}, users=300))]
    commit_events(store, "revenue", events, value="ts", entities=["user", "item"])
    visit(page, serve(), metric="revenue")
    page.get_by_role("link", name="Use calibrated").click()
    expect(page.locator("#total .interval")).to_contain_text("calibrated")
    expect(page.get_by_label("Method")).to_have_value("calibrated")
    expect(page.locator(".hint")).to_have_count(0)


def test_the_page_opens_on_the_metrics_own_stat_and_method(page, store, serve):
    keys = {"distinct": True, "stat": "conversion", "method": "posterior"}
    events = [event | {"amount": event["user_effect"]} for event in orders({"A": 0})]
    commit_events(store, "revenue", events, **keys)
    visit(page, serve(), metric="revenue")
    expect(page.locator("#total")).to_contain_text(re.compile("Conversion per user.*posterior"))
    expect(page.get_by_label("Method").locator("option:checked")).to_have_text("posterior")


def test_an_effect_shows_one_interval_and_the_colour_of_better(page, store, serve):
    commit_events(store, "revenue", orders({"A": 0, "B": 6, "C": -6}), better="higher", unit="$")
    visit(page, serve(), metric="revenue")
    expect(page.locator("#total .figure")).to_have_text(re.compile(r"^\$\d"))
    expect(page.locator(".verdict.good")).to_contain_text("B is higher")
    expect(page.locator(".verdict.bad")).to_contain_text("C is lower")
    ranges = page.locator("#comparisons td.range:visible").all_inner_texts()
    assert ranges == page.locator(".verdict .number .muted").all_inner_texts()


def test_a_per_user_statistic_shows_users_and_offers_no_window(page, store, serve):
    commit_events(store, "revenue", orders({"A": 0, "B": 0}), distinct=True)
    visit(page, serve(), metric="revenue", by="variant", last="1h", earlier="1d")
    page.get_by_label("Statistic").select_option("per_entity")
    expect(page.locator("#total .facts")).to_contain_text("Users240")
    expect(page.locator("#groups td.extra")).to_have_text(["120", "120"])
    for useless in (page.get_by_label("Window"), page.locator("#series")):
        expect(useless).to_be_hidden()


def test_filters_and_the_window_survive_a_change_of_metric(page, store, serve):
    events = orders({"A": 0, "B": 0})
    commit_events(store, "revenue", events, timezone="Asia/Kolkata")
    commit_events(store, "plain", events, group_by=["variant"])
    visit(page, serve(), metric="revenue", where="country:DE", since="2020-01-01T12:00")
    expect(page.locator("#total h2")).to_contain_text("Asia/Kolkata")
    start = page.locator("[name=since]")
    expect(start).to_have_value("2020-01-01T12:00")

    page.get_by_role("link", name="plain").click()
    expect(page.locator("#filters")).to_contain_text("country = DE does not apply")
    expect_number(page, events)
    expect(start).to_have_value("2020-01-01T06:30")
    page.get_by_role("link", name="revenue").click()
    expect_number(page, events, country="DE")
    start.fill("2021-06-01T05:30")
    expect(page).to_have_url(re.compile("since=2021-06-01T00%3A00"))


def test_an_incident_is_found_from_the_overview_in_two_clicks(page, store, serve):
    commit_events(store, "latency", requests(250, lag=3600), **LATENCY)
    visit(page, serve())
    page.locator("#cards").get_by_role("link", name="latency").click()
    rows = page.locator("#comparisons .body tbody tr")
    expect(rows.first).to_contain_text(SLOW)
    expect(page.locator(".verdict.bad")).to_contain_text(f"{SLOW} is higher than 1 hour earlier")
    expect(page.locator("#textbook")).to_be_hidden()
    rows.first.locator("td.range").click()
    expect(page.locator("tr.picked")).to_contain_text(SLOW)
    assert parameters_of(page)["chart"] == [f"endpoint:{SLOW}"]
    expect(page.locator("#series .legend")).to_contain_text(SLOW)

    # No group is out of reach, even one that is too small for the filter's first list.
    page.get_by_label("Sort").select_option("-n")
    expect(rows.first).not_to_contain_text(SLOW)
    page.get_by_label("Page", exact=True).fill("20")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Next page").click()
    expect(rows.last).to_contain_text(TINY)
    page.get_by_label("Find a group").press_sequentially("api/247")
    expect(rows).to_have_count(1)
    expect(page.locator("#series .legend")).to_contain_text("/api/247")
    page.get_by_role("button", name="Filter", exact=True).click()
    page.get_by_label("Find a value").fill("tiny")
    page.get_by_role("checkbox", name=TINY).check()
    expect(page.locator("#total dd").first).to_have_text("6")


def test_compare_with_offers_earlier_periods_and_follows_the_window(page, store, serve):
    commit_events(store, "latency", requests(3), **LATENCY)
    visit(page, serve(), metric="latency")
    against = page.get_by_label("Compare with")
    against.select_option(label="1 day earlier")
    expect(page.locator(".verdict").first).to_contain_text(f"{SLOW} is higher than 1 day earlier")
    page.get_by_label("Window").select_option("7d")
    expect(against.locator("option:checked")).to_have_text("The period before")
    page.get_by_label("Window").select_option("15m")
    against.select_option("range")
    expect(page.locator(".verdict").first).to_contain_text("higher than in the baseline period")
    page.get_by_label("Window").select_option("")
    expect(page.locator("#verdicts")).to_be_hidden()
    expect(page.get_by_role("alert")).to_be_empty()
