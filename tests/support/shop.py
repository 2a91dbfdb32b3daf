"""A small shop's settings and orders, for tests of the HTTP API and the commands."""

import random

from tests.support.waiting import wait_for

SETTINGS = """
[sources.shop]
kind = "http"

[metrics.revenue]
source = "shop"
value = "amount"
entities = ["user"]
group_by = ["variant", "tag"]
replicates = 100
"""
AWKWARD_GROUPS = ("<script>alert(1)</script>", "=1+1", 'a"b\\', "[red]", "a:b,c", "\x1b[2J\x9b1m")

_random = random.Random(0)
ORDERS = [
    {
        "user": f"u{number % 200}",
        "variant": "AB"[number % 2],
        "tag": _random.choice(AWKWARD_GROUPS),
        "amount": round(_random.lognormvariate(3, 0.5), 2),
    }
    for number in range(600)
]


def events_read(http, metric="revenue"):
    return http.get(f"/v1/metrics/{metric}").json().get("read")


def fill(http):
    """Send the orders and one bad event, and wait until they are read."""
    bad = ORDERS[0] | {"amount": "\x1b[31mplenty"}
    assert http.post("/v1/sources/shop/events", json=[*ORDERS, bad]).is_success
    wait_for(lambda: events_read(http) == len(ORDERS) + 1, "the orders to be read")
