"""A plain case of the new warnings and reasons for a reject that need no server."""

from pathlib import Path

from bootstream import Bootstrap, Experiment
from tests.compatibility.release_0_1.commands import command
from tests.compatibility.release_0_1.orders import ELEVEN, NINE, ORDERS, TEN
from tests.compatibility.release_0_1.outputs import type_name

SEEN = [{"user": n, "variant": "AB"[n % 2], "ts": 1_700_000_000 + n} for n in range(100)]
BOUGHT = [{"user": n, "ts": 1_700_001_000, "total": n} for n in range(100)]


def run():
    cases = _about_metrics() | _about_experiments() | _about_files()
    return {
        "warnings": {code: _where_it_is(code, answer) for code, answer in cases.items()},
        "rejects": _rejects(),
    }


def _where_it_is(code, answer):
    answer = answer if isinstance(answer, dict) else answer.model_dump()
    rows = [warning for row in answer["results"] for warning in row["warnings"]]
    found = {
        f"on the {place}": type_name(warning["message"])
        for place, warnings in {"answer": answer["warnings"], "row": rows}.items()
        for warning in warnings
        if warning["code"] == code
    }
    assert found, f"there is no warning {code}"
    return found


def _orders(changes=None, **keys):
    events = [order | (changes or {}) if n % 3 == 0 else order for n, order in enumerate(ORDERS)]
    usual = {"value": "amount", "entities": "user", "time": "ts", "replicates": 64}
    return Bootstrap(**usual | keys).update(events)


def _about_metrics():
    windows = {"since": TEN, "until": ELEVEN, "baseline_until": NINE, "baseline_since": "-5h"}
    nested = [{"id": n, "lines": [{"id": -n, "y": n}]} for n in range(1, 50)]
    return {
        "placeholder_entity": _orders({"user": "undefined"}).estimate(),
        "missing_field": _orders(fields={"amount": "COALESCE(amuont, hour)"}).estimate(),
        "similar_groups": _orders({"country": "DE "}, group_by="country").estimate(by="country"),
        "all_events_convert": _orders(distinct=True).estimate("conversion"),
        "implausible_time": _orders(time="items").estimate(last="1h"),
        "unequal_windows": _orders().compare("sum", **windows | {"until": "2024-03-04T10:10Z"}),
        "ambiguous_event_id": Bootstrap(value="y", unnest="lines", event_id="id")
        .update(nested)
        .estimate(),
    }


def _experiment(*tables, **outcome):
    keys = {"entity": "user", "variant": "variant", "time": "ts", "baseline": "A", "replicates": 64}
    experiment = Experiment(**keys, outcomes={"revenue": {"value": "total"} | outcome})
    for table in tables:
        experiment.update(table)
    return experiment


def _about_experiments():
    again = [one | {"variant": "A"} for one in SEEN[:20]]
    strangers = [one | {"user": -1 - one["user"]} for one in BOUGHT]
    cases = {
        "shared_entities": _experiment(SEEN, again, BOUGHT),
        "open_windows": _experiment(SEEN, BOUGHT, within="1d"),
        "no_outcomes": _experiment(SEEN),
        "unmatched_entities": _experiment(SEEN, strangers),
        "guessed_source": _experiment(SEEN, [one | {"variant": "A"} for one in BOUGHT]),
    }
    return {code: experiment.scorecard() for code, experiment in cases.items()}


def _about_files():
    header, rows = b"user,amount,day,city\n", [b"u%d,%d,45293" % (n, n) for n in range(1, 41)]
    table = header + b"".join(row + b",Bonn\n" for row in rows)
    files = {
        "short_rows": (table + b"u1,2,45293\nu2,4,45293,Bonn\n", ""),
        "guessed_encoding": (table + b"u1,2,45293,K\xf6ln\n", "--by city"),
        "guessed_dates": (table, "--time day --last 1d"),
        "possible_total": (table + b"Total,5,45293,Bonn\n", ""),
    }
    answers = {}
    for code, (content, flags) in files.items():
        Path(code).write_bytes(content)
        answers[code] = command(f"estimate {code} --value amount --entity user {flags} --json").json
    return answers


def _rejects():
    good = {"id": 1, "lines": [{"y": 1}]}
    faults = [{"id": None}, {"id": "undefined"}, {"id": 3, "lines": [{"y": 0}]}]
    faults += [{"id": 4, "lines": None}, {"id": 5, "lines": 7}]
    metric = Bootstrap(value="z", fields={"z": "1 / y"}, unnest="lines", event_id="id")
    metric.update([good, *(good | fault for fault in faults)])
    experiment = _experiment([*SEEN, SEEN[0] | {"variant": None}])
    return dict(metric.tally.rejects) | dict(experiment.tally.rejects)
