"""Every parameter of every question, for Python, the commands and HTTP to ask alike."""

from tests.compatibility.release_0_1.orders import ELEVEN, NINE, TEN

_COMMON = {"level": 0.9, "method": "anytime", "horizon": 800, "where": ["country:DE"]}
_COMMON |= {"since": NINE, "until": ELEVEN}
_STATISTIC = {"stat": "ratio", "by": ["variant"]}
_EFFECT = _STATISTIC | {"baseline": "variant:B", "effect": "relative", "adjust": True}
_SPLIT = _EFFECT | {"split": "A:50,B:50"}

PARAMETERS = {
    "estimate": _COMMON | _STATISTIC,
    "compare": _COMMON | _SPLIT,
    "series": _COMMON | _SPLIT | {"step": "1h", "cumulative": True},
    "replicates": _COMMON | _EFFECT,
    "regress": _COMMON | {"by": ["variant"], "at": ["before:35,45"]},
    "diagnose": _COMMON | _EFFECT,
    "drift": _COMMON
    | {"method": "expanded", "by": ["variant"], "baseline": "B"}
    | {"projections": 4, "permutations": 99},
}
"""All but those that exclude one of these: `last`, `sizes` and the baseline windows."""

BASELINE_WINDOWS = {
    "earlier": {"since": TEN, "until": ELEVEN, "earlier": "2h"},
    "baseline_since": {"since": ELEVEN, "baseline_since": NINE, "baseline_until": TEN},
}

KEYS = {
    "value": "amount",
    "entities": ["user"],
    "group_by": ["variant", "country"],
    "time": "ts",
    "denominator": "items",
    "covariates": ["before"],
    "quantiles": True,
    "distinct": True,
    "vector": "embedding",
    "dimensions": 3,
    "replicates": 64,
}
"""A metric that can answer them all."""


def as_flags(parameters):
    words = []
    for name, given in parameters.items():
        for value in given if isinstance(given, list) else [given]:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return " ".join(words)


def as_toml(name, keys):
    """A `[metrics.NAME]` table."""
    lines = [f"{key} = {'true' if value is True else repr(value)}" for key, value in keys.items()]
    return "\n".join([f"[metrics.{name}]", *lines, ""])
