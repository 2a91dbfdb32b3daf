"""Which events a metric counts."""

from typing import Any

Filter = dict[str, Any]
