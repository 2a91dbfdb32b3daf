from playwright.sync_api import expect

from tests.support.browser import parameters_of, visit
from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, orders

ALERTS = """
    [alerts.soon]
    metric = "revenue"
    ask = { by = "variant", last = "1h" }
    above = 60
    for = "1h"

    [alerts.lost]
    metric = "revenu"
    above = 1
"""


def test_alerts_that_are_pending_or_cannot_be_evaluated_have_banners(page, store, serve):
    name = AWKWARD_GROUPS[0]
    commit_events(store, "revenue", orders({"usual": 0, name: 30}), timezone="Asia/Kolkata")
    visit(page, serve(ALERTS))
    pending, unknown = (page.locator("a.alert:visible").nth(at) for at in range(2))
    expect(pending).to_contain_text(f"Pending: soonThe mean of revenue is above 60 for {name} (")
    expect(pending).to_contain_text("No other group clearly is, of 2 tested.")
    expect(unknown).to_contain_text('No metric "revenu"; did you mean "revenue"?')
    expect(page.locator("#firing")).to_be_hidden()
    pending.click()
    expect(page.locator("#series .legend")).to_contain_text(name)
    expect(page.locator("#series h2")).to_contain_text("Asia/Kolkata")
    assert parameters_of(page)["chart"] == [f"variant:{name}"]
