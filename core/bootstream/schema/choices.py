"""The names of the statistics and of the interval methods."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator

from bootstream.errors import quoted, suggestion

PER_ENTITY_STATS = ("per_entity", "conversion")
"""These count distinct entities, which a store does for all time only."""
STATS = (
    *("mean", "variance", "std", "sum", "count", "ratio", "covariance", "correlation"),
    *("median", *PER_ENTITY_STATS),
)
Method = Literal[
    "expanded", "percentile", "basic", "normal", "bca", "anytime", "exact", "parametric",
    "posterior", "calibrated",
]  # fmt: skip


def quantile_level(stat: str) -> float | None:
    """0.95 for `p95`, 0.5 for `median`, None for any other statistic."""
    if stat == "median":
        return 0.5
    return float(stat[1:]) / 100 if re.fullmatch(r"p[0-9]{1,2}(\.[0-9]{1,6})?", stat) else None


def _stat(stat: str) -> str:
    if stat not in STATS and not quantile_level(stat):
        raise ValueError(f"no statistic {quoted(stat)}{suggestion(stat, (*STATS, 'p95', 'p99.9'))}")
    return stat


Stat = Annotated[str, AfterValidator(_stat)]
