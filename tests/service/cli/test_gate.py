"""`compare --fail-on`. `end_to_end/test_connect.py` holds live metrics to the same results."""

import json

import numpy as np
import polars as pl
import pytest

# Against A, at a margin of 5: B is equivalent, C higher, D lower, and E has too few events.
LIFTS = {"A": 0, "B": 2, "C": 10, "D": -10}


@pytest.fixture
def compare(cli, tmp_path):
    noise = np.random.default_rng(0).normal(size=100)
    rows = [{"arm": arm, "ms": 50 + lift + each} for arm, lift in LIFTS.items() for each in noise]
    pl.DataFrame([*rows, {"arm": "E\n", "ms": 50.0}]).write_ndjson(tmp_path / "calls.jsonl")
    fixed = "calls.jsonl --value ms --by arm --baseline A --replicates 100"
    return lambda flags: cli("compare", *fixed.split(), *flags.split())


@pytest.mark.parametrize(
    ("flags", "failure"),
    [
        ("--fail-on higher", 'higher: "arm:B", "arm:C"'),
        ("--fail-on higher --sort=-verdict --limit 1 --margin 5", 'higher: "arm:C"'),
        ("--fail-on lower --fail-on undecided", r'lower: "arm:D"; undecided: "arm:E\n"'),
        ("--fail-on equivalent --margin 5", 'equivalent: "arm:B"'),
        ("--fail-on undecided --where arm:A", "undecided: there is nothing to compare"),
        ("--fail-on higher --where arm:A", None),
        ("--fail-on higher --fail-on lower --margin 20", None),
        ("--margin 0", None),
    ],
)
def test_it_exits_with_3_and_names_the_rows_that_have_the_verdict(compare, flags, failure):
    done = compare(flags)
    assert (done.returncode, done.stderr) == ((3, f"failed: {failure}\n") if failure else (0, ""))
    assert done.stdout.startswith("calls.jsonl")


def test_a_row_that_the_limit_hides_is_judged_and_not_printed(compare):
    gated = compare("--sort estimate --limit 1 --json --fail-on higher")
    assert gated.returncode == 3
    assert gated.stdout == compare("--sort estimate --limit 1 --json --margin 0").stdout
    assert [row["verdict"] for row in json.loads(gated.stdout)["results"]] == ["lower"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare --fail-on hihger", 'did you mean "higher"?'),
        ("compare --fail-on=", 'no verdict ""'),
        ("compare --fail-on higher,lower", "repeat the flag"),
        ("compare --fail-on higher --watch", "leave out --watch"),
        ("compare --fail-on higher --limit 0", "--limit: "),
        ("compare --fail-on higher --margin=", "--margin: "),
        ("estimate --fail-on higher", "--fail-on"),
    ],
)
def test_a_gate_that_cannot_judge_is_refused(cli, words, message):
    done = cli(*words.split(), "latency")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.parametrize("flags", ["--where arm:Z", "--baseline Z"])
def test_a_misspelt_group_does_not_pass_the_gate(cli, compare, flags):
    done = cli(
        "compare", "calls.jsonl", "--value=ms", "--by=arm", "--fail-on=higher", *flags.split()
    )
    assert done.returncode == 2
    assert done.stderr.startswith('error: --fail-on has nothing to judge. No event has arm "Z"')
