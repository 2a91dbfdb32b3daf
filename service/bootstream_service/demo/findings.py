"""What the demo prints: Bootstream's answers, each beside the truth of the simulation."""

from math import sqrt
from urllib.parse import urlencode

from bootstream.metrics.live import LiveExperiment, LiveMetric
from bootstream.results import Comparison
from bootstream.schema import MINUTE, group_name
from bootstream.store import Store
from bootstream_service.demo.gateway import DEGRADED, INCIDENT_AGE, SLOWDOWN
from bootstream_service.demo.shop import LIFT, MORE_ERRORS, MORE_ORDERS
from bootstream_service.demo.traffic import EXPERIMENT

_YESTERDAY = {"by": "endpoint", "last": "15m", "earlier": "1d", "effect": "relative"}
_ENDPOINTS_SHOWN = 3  # The slow one, and two that only look slow.

INCIDENT_VIEW = urlencode(
    {"metric": "latency", **_YESTERDAY, "chart": f"endpoint:{DEGRADED}"}, safe=":/"
)
"""The dashboard's query string for the slow endpoint."""


def incident(store: Store) -> str:
    """The endpoints whose latency has risen most."""
    rows = LiveMetric(store, "latency").compare(**_YESTERDAY, sort="-low")
    lines = ["Which endpoints are slower than yesterday? The change in p95 latency:"]
    for row in rows.results[:_ENDPOINTS_SHOWN]:
        is_clear = row.p_adjusted is not None and row.p_adjusted < 1 - row.level
        verdict = "slower" if is_clear else f"noise, among {len(rows)} endpoints"
        lines.append(_line(group_name(row.group), row, verdict))
    lines.append(
        f"  In truth, only {DEGRADED} changed: by {SLOWDOWN - 1:+.0%}, "
        f"{INCIDENT_AGE // MINUTE} minutes ago."
    )
    return "\n".join(lines)


def experiment(store: Store) -> str:
    """The verdicts of the scorecard."""
    rows = LiveExperiment(store, EXPERIMENT).scorecard(effect="relative", adjust=True)
    lines = ["Did free shipping or a new layout help? The effect against the control:"]
    for row in sorted(rows, key=lambda row: group_name(row.group)):
        lines.append(_line(f"{group_name(row.group):<14}{row.outcome}", row, row.verdict))
    lines += [
        f"  In truth, free shipping brings {MORE_ORDERS:.0%} more orders, each {LIFT:.0%} larger.",
        f"  The new layout sells no more, and causes {MORE_ERRORS:.0%} more errors.",
    ]
    return "\n".join(lines)


def textbook(store: Store) -> str:
    """How much too narrow an interval would be if it took the orders to be independent."""
    (row,) = LiveMetric(store, "revenue").estimate(last="1h")
    return (
        f"Why a bootstrap? The last hour's mean order is ${row.estimate:.2f} "
        f"(${row.low:.2f} to ${row.high:.2f}).\n"
        "  Shoppers and products recur, so a textbook interval would be "
        f"{sqrt(row.design_effect or 1):.1f}x too narrow."
    )


def _line(name: str, row: Comparison, verdict: str) -> str:
    if row.low is None or row.high is None:
        return f"  {name:<26}no interval"
    interval = f"({row.low:+z.0%} to {row.high:+z.0%})"
    return f"  {name:<26}{row.estimate:>+4.0%}  {interval:<16}{verdict}"
