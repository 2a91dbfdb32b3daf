"""A plain case of each warning and each reason for a reject. `sources` has the consumers' own."""

from pathlib import Path

from bootstream import Bootstrap
from tests.compatibility.release_0_1 import fields
from tests.compatibility.release_0_1.commands import command
from tests.compatibility.release_0_1.orders import ELEVEN, NINE, ORDERS, TEN, bell, json_lines
from tests.compatibility.release_0_1.outputs import type_name
from tests.compatibility.release_0_1.questions import KEYS, as_toml
from tests.support.redis import RedisServer

FAULTS = {
    "amount": {"missing": None, "invalid": "much", "infinite": "inf", "oversized": 1e60},
    "items": {"missing": None, "invalid": "many"},
    "before": {"missing": None, "invalid": "little"},
    "user": {"missing": None, "invalid": [1], "inexact": 2.0**60, "oversized": "u" * 2000},
    "variant": {"invalid": [1], "inexact": 2.0**60, "oversized": "v" * 300},
    "ts": {"missing": None, "invalid": "soon"},
    "embedding": {"missing": None, "invalid": "abc", "short": [1.0], "long": [0.0] * 70_000},
}


def run():
    cases = _about_rows() | _about_answers()
    return {
        "warnings": {code: _where_it_is(code, answer) for code, answer in cases.items()},
        "rejects of events": _rejects_of_events(),
        "rejects of files": _rejects_of_files(),
    }


def _where_it_is(code, answer):
    places = {"answer": answer.warnings, "row": [one for row in answer for one in row.warnings]}
    return {
        f"on the {place}": type_name(warning.message)
        for place, warnings in places.items()
        for warning in warnings
        if warning.code == code
    }


def _orders(events=ORDERS, **keys):
    return Bootstrap(**KEYS | {"quantiles": False, "distinct": False} | keys).update(events)


def _values(values, x=None, **keys):
    data = {"y": values, "x": x or values}
    return Bootstrap(**{"value": "y", "replicates": 200} | keys).update(data)


def _about_rows():
    noise = [bell("noise", row) for row in range(200)]
    sides = [row % 2 for row in range(200)]
    balanced = [1.0, 1.0, -1.0, -1.0] * 50
    # Every tenth is an outlier, of any size.
    users = [row // 30 for row in range(3000)]
    crowded = [
        104 + 2 * bell("user", user) + bell("y", row) / 2 if row % 10 else 1.01 ** (row - 1000)
        for row, user in enumerate(users)
    ]
    alike = [order | {"paid": int(order["variant"] == "A")} for order in ORDERS]
    shifted = [one | {"before": one["before"] + 20 * (one["variant"] == "B")} for one in ORDERS]
    shares = {"value": "paid", "binary": True}
    return {
        "no_data": _orders().estimate(where="country:XX"),
        "no_variation": _values([5.0] * 50).estimate(),
        "rare_values": _values([0.0] * 195 + [20.0, 35.0, 50.0, 10.0, 80.0]).estimate(),
        "crowded_bin": _values(crowded, users, entities="x", quantiles=True).estimate("median"),
        "few_entities": _values(noise[:12]).estimate(),
        "undefined": _values(noise, [1.0] * 200, covariates="x").estimate("correlation"),
        "undefined_replicates": _values([1.0, 2.0, 6.0]).estimate(method="percentile"),
        "thin_tail": _values(noise, quantiles=True).estimate("p99.9"),
        "tied_values": _values([1, 2, 2, 2, 3] * 100, quantiles=True).estimate("median"),
        "baseline_near_zero": _values(balanced, sides, group_by="x").compare(effect="relative"),
        "denominator_near_zero": _values(noise, balanced, denominator="x").estimate("ratio"),
        "dependent_events": _orders(alike, **shares).estimate(method="posterior"),
        "poor_model": _values([4**y for y in noise]).estimate("std", method="parametric"),
        "collinear": _values(noise, [1.0] * 200, covariates="x").regress(),
        "thin_support": _values(noise, ["a"] * 198 + ["b"] * 2, covariates="x:levels").regress(),
        "fixed_count": _values(noise, weights="multinomial").estimate("sum"),
        "strong_prior": _values([0] * 98 + [1] * 2, binary=True).estimate(method="posterior"),
        "sample_ratio": _orders(distinct=True).compare(split="A:9,B:1"),
        "covariate_imbalance": _orders(shifted).compare(adjust=True),
    }


def _about_answers():
    metric = _orders()
    hours = [order["hour"] for order in ORDERS]
    waves = [abs(hour % 8 - 4) + bell("wave", n) / 10 for n, hour in enumerate(hours)]
    overlapping = {"since": NINE, "until": ELEVEN, "baseline_since": TEN, "baseline_until": ELEVEN}
    return {
        "unplanned_arm": _orders(distinct=True).compare(split="A:1,C:1"),
        "no_such_group": metric.estimate(where="country:XX"),
        "nothing_to_compare": metric.compare(where="variant:A", baseline="A"),
        "too_many_groups": _orders(max_groups=2).estimate(by="variant"),
        "all_filtered": _orders(filter={"country": "XX"}).estimate(),
        "rejected_rows": _orders([*ORDERS, ORDERS[0] | {"amount": None}]).estimate(),
        "retention": _orders(retention={"minute": "1h", "hour": "0", "day": "0"}).estimate(
            since=NINE
        ),
        "window_widened": _orders(retention={"minute": "0"}).estimate(last="10m"),
        "best_at_edge": _values(waves, hours, covariates="x:spline").regress(sizes=[4, 6, 12]),
        "beyond_knots": _orders(covariates="hour:spline@0,12,24").regress(at="hour:30"),
        "windows_overlap": metric.drift(**overlapping),
        "few_permutations": metric.drift(permutations=19, level=0.99),
        "sliding_window": metric.estimate(method="anytime", last="1h"),
    }


def _rejects_of_events():
    seen = {}
    for field, faults in FAULTS.items():
        for fault, value in faults.items():
            tally = _orders([ORDERS[0], ORDERS[1] | {field: value}]).tally
            seen[f"{fault} {field}"] = dict(tally.rejects)
    return seen | {"tally": fields.read(_values([0, 1, 2], binary=True).tally, fields.TALLY)}


def _rejects_of_files():
    """Also the warnings that only a live metric has."""
    table = b"user,amount\n" + b"".join(b"u%d,%d\n" % (n, n) for n in range(1, 21))
    lines = json_lines({"user": n, "amount": n} for n in range(20)).encode()
    files = {
        "invalid_json": lines + b'{"user": \n' + lines,
        "not_an_object": lines + b"5\n",
        "ragged_row": table + b"u1,2,3\nu2,4\n",
        "unclosed_quote": table + b'"u1,2\n',
        "repeated_header": table + table,
        "total_row": table + b"Total,210\n",
        "invalid_encoding": table + b"u\xff,2\n",
        "future_time": json_lines([ORDERS[0], ORDERS[1] | {"ts": "2200-01-01"}]).encode(),
    }
    keys = {"value": "amount", "entities": "user", "replicates": 64}
    tables = [as_toml(name, keys | {"time": "ts"} if "time" in name else keys) for name in files]
    with RedisServer(Path("store")) as server:
        Path("bootstream.toml").write_text(f'redis = "{server.url}"\n' + "".join(tables))
        seen = {}
        for name, content in files.items():
            Path(name).write_bytes(content)
            flags = "--encoding utf-8" if name == "invalid_encoding" else ""
            assert command(f"load {name} --metric {name} {flags}").text
            seen[name] = command(f"status {name} --json").json["rejects"]
        for code, name in {"no_times": "total_row", "window_after_events": "future_time"}.items():
            warnings = command(f"estimate {name} --last 1h --json").json["warnings"]
            seen[code] = code in [warning["code"] for warning in warnings]
    return seen
