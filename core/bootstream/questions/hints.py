"""Advice for a person who reads an answer. Unlike a warning, it is no part of the result."""

import math
from collections.abc import Iterable
from typing import Any

from bootstream.statistics.overcount import true_design_effect

_TOO_WIDE = 1.25  # an interval this much wider needs over half as many entities again


def width_hint(rows: Iterable[Any], entity_fields: int) -> str | None:
    """A suggestion to use `calibrated`, if an `expanded` interval is much wider than needed."""
    effects = [row.design_effect for row in rows if getattr(row, "method", None) == "expanded"]
    ratios = [each / true_design_effect(each, entity_fields) for each in effects if each]
    if (widest := math.sqrt(max(ratios, default=1))) <= _TOO_WIDE:
        return None
    return (
        f"With {entity_fields} entity fields, expanded intervals may be up to {widest:.1f} times "
        "as wide as needed here. The calibrated method removes that."
    )
