"""A made-up experiment on the users of the first release's orders, and every key that is new."""

from tests.compatibility.release_0_1.orders import ORDERS, START, uniform

HOUR = 3600
_BEGAN = START.timestamp()
_USERS = {order["user"]: order for order in ORDERS}
EXPOSURES = [
    {"event": "seen", "id": f"e{user}", "at": _BEGAN + int(2 * HOUR * uniform("exposed", user))}
    | {key: order[key] for key in ("user", "variant", "country")}
    for user, order in _USERS.items()
]
PURCHASES = [
    {"id": f"o{n}", "buyer": order["user"], "paid_at": order["ts"]}
    | {"lines": [{"cents": round(100 * order["amount"])}] * order["items"]}
    for n, order in enumerate(ORDERS)
]

_OWN = {"source": "orders", "entity": "buyer", "time": "paid_at", "within": "2h"}
EXPERIMENT = {
    "source": "events",
    "filter": {"event": "seen"},
    "entity": "user",
    "variant": "arm",
    "fields": {"arm": "UPPER(variant)"},
    "time": "at",
    "time_format": "seconds",
    "timezone": "Asia/Kolkata",
    "baseline": "A",
    "split": "equal",
    "group_by": ["country"],
    "lateness": "2d",
    "horizon": 200,
    "event_id": "id",
    "deduplicate_for": "2d",
    "replicates": 64,
    "weights": "poisson",
    "seed": 3,
    "method": "calibrated",
    "retention": {"minute": "0"},
    "max_groups": 50,
    "sparse": True,
    "description": "A new checkout",
    "outcomes": {
        "revenue": _OWN
        | {"unnest": "lines", "fields": {"euros": "cents / 100"}, "value": "euros"}
        | {"aggregate": "sum", "cap": 600, "before": "1h", "better": "higher", "unit": "EUR"}
        | {"event_id": "id", "deduplicate_for": "1d", "description": "Revenue"}
        | {"time_format": "%Y-%m-%dT%H:%M:%S%z"},
        "bought": _OWN | {"aggregate": "any", "filter": {"lines[3].cents": {"present": True}}},
        "orders": _OWN | {"aggregate": "count"},
        "largest": _OWN | {"aggregate": "max", "value": "lines[0].cents", "better": "lower"},
    },
}
SCORECARD = {
    "effect": "relative",
    "adjust": True,
    "effect_size": 0.1,
    "margin": 0.02,
    "by": ["country"],
    "where": ["country:DE"],
    "since": "2024-03-04T08:00Z",
    "until": "2024-03-04T11:00Z",
    "baseline": "B",
    "split": "A:1,B:1",
    "horizon": 300,
    "level": 0.9,
    "method": "expanded",
}

NESTED = [
    {"id": f"o{n % 600}", "ts": order["ts"], "user": order["user"], "amount": order["amount"]}
    | {"tags": [{"key": "country", "value": order["country"]}]}
    | {"lines": [{"amount": order["amount"] + line} for line in range(order["items"])]}
    for n, order in enumerate(ORDERS)
]
"""The last 40 repeat an id, four hours later."""
METRIC = {
    "unnest": "lines",
    "fields": {"paid": "LEAST(COALESCE(amount, $.amount), 70)"},
    "value": "paid",
    "entities": ["user"],
    "group_by": ["tags[key=country].value"],
    "time": "ts",
    "time_format": "%Y-%m-%dT%H:%M:%S%z",
    "timezone": "Asia/Kolkata",
    "event_id": "id",
    "deduplicate_for": "6h",
    "quantiles": True,
    "replicates": 64,
    "sparse": True,
    "compact": False,
    "stat": "median",
    "method": "calibrated",
    "unit": "EUR",
    "better": "higher",
}
_RECENT = {"by": METRIC["group_by"], "since": "2024-03-04T10:00Z", "until": "2024-03-04T12:00Z"}
QUESTIONS = {
    "estimate": {"by": METRIC["group_by"], "sort": "-low", "limit": 1},
    "compare": _RECENT | {"earlier": "2h", "margin": 5, "sort": "estimate", "limit": 2},
    "series": _RECENT | {"earlier": "2h", "step": "1h"},
    "replicates": _RECENT
    | {"baseline_since": "2024-03-04T08:00Z", "baseline_until": "2024-03-04T09:00Z"},
}
