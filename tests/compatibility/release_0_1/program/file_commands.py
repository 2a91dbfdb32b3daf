"""The command's help, and each question asked of files."""

import bz2
import gzip
import io
import json
import lzma
import re
import signal
from pathlib import Path

import polars as pl
import zstandard

from tests.compatibility.comparison import includes
from tests.compatibility.release_0_1 import orders
from tests.compatibility.release_0_1.commands import SignallingInput, command
from tests.compatibility.release_0_1.orders import EUROPEAN_FLAGS, ORDERS
from tests.compatibility.release_0_1.outputs import brief, csv_table, printed_table, steady, whole
from tests.compatibility.release_0_1.questions import BASELINE_WINDOWS, PARAMETERS, as_flags

COMMANDS = (
    *PARAMETERS,
    *("demo", "run", "serve", "consume", "check", "status", "load", "drop", "export", "import"),
)
SMALL = "--value amount --entity user --replicates 64"
EVERY_KEY = (
    f"{SMALL} --covariate before --denominator items --time ts --vector embedding "
    "--weights half --seed 7 --sample-size 20 --max-groups 50"
)
# The least that each question needs.
NEEDS = dict.fromkeys(PARAMETERS, "") | {
    "compare": "--by variant",
    "series": "--time ts --step 2h",
    "regress": "--covariate before",
    "diagnose": "--entity product",
    "drift": "--vector embedding --by variant",
}


def run():
    orders.write_csv("orders.csv")
    orders.write_european_csv("european.csv")
    orders.write_workbook("orders.xlsx")
    return {
        "help": _help(),
        "questions": {question: steady(question, _question(question)) for question in PARAMETERS},
        "own flags": _own_flags(),
        "formats": _formats(),
        "exit statuses": _exit_statuses(),
    }


def _plain_help(line):
    return re.sub(r"\x1b\[[\d;]*m", "", command(line, COLUMNS="200", TERMINAL_WIDTH="200").text)


def _help():
    seen = {}
    for name in COMMANDS:
        # A flag's own line starts with it. Others may mention it.
        flags = re.findall(r"(?m)^[│| *]{1,6}(--[a-z-]+)", _plain_help(f"{name} --help"))
        seen[name] = includes(sorted(set(flags)))
    listed = _plain_help("-h").split()
    return seen | {
        "commands": [name in listed for name in COMMANDS] == [True] * len(COMMANDS),
        "version": bool(re.fullmatch(r"bootstream \d+\.\d+\S*\n", command("--version").text)),
    }


def _question(question):
    needs = NEEDS[question]
    every = f"{question} european.csv {EUROPEAN_FLAGS} {EVERY_KEY} {as_flags(PARAMETERS[question])}"
    binary = "--value paid --binary --entity user --replicates 64 --time ts --last 3h"
    printed = command(f"{question} orders.csv {SMALL} {needs} --plot {question}.html").text
    return {
        "defaults": brief(command(f"{question} orders.csv --value amount {needs} --json").json),
        "every flag": whole(command(f"{every} --json").json),
        "csv": csv_table(
            command(f"{question} orders.xlsx --sheet late {binary} {needs} --csv").text
        ),
        "count": _count(question),
        "printed": printed_table(printed, "p_value" if question == "drift" else "estimate"),
        "plot": "<html" in Path(f"{question}.html").read_text(encoding="utf-8")[:1000],
    }


def _count(question):
    line = f"{question} orders.csv --count --entity user --replicates 64 --time ts --last 2h --json"
    done = command(f"{line} {NEEDS[question]}")
    # A regression needs a value.
    return done.status if question == "regress" else brief(done.json)


def _own_flags():
    sizes = f"regress orders.csv {SMALL} --covariate hour:spline --sizes 4..6 --at 6,18"
    drift = "drift orders.csv --vector embedding --entity user --time ts --json"
    seen = {
        table: csv_table(command(f"{sizes} --csv --table {table}").text)
        for table in ("results", "curve", "fits", "sizes")
    }
    for name, window in BASELINE_WINDOWS.items():
        seen[name] = steady("drift", brief(command(f"{drift} {as_flags(window)}").json))
    lines = {
        "two entity fields": f"diagnose orders.csv {SMALL} --entity product",
        "a quantile": f"estimate orders.csv {SMALL} --stat p90 --by variant --by country",
        "per entity": f"compare orders.csv {SMALL} --stat per_entity --baseline variant:A",
        "exponential": f"estimate orders.csv {SMALL} --weights exponential",
    }
    seen |= {name: brief(command(f"{line} --json").json) for name, line in lines.items()}
    for name, line in {
        "vector of columns": "drift orders.csv --vector amount,hour --by variant --permutations 19",
        "multinomial": f"estimate orders.csv {SMALL} --weights multinomial",
    }.items():
        seen[name] = steady("drift", brief(command(f"{line} --json").json))
    return seen


def _formats():
    table, lines = Path("orders.csv").read_bytes(), orders.json_lines(ORDERS).encode()
    frame = pl.DataFrame(ORDERS).drop("embedding")
    frame.write_parquet("orders.parquet")
    files = {
        "orders.tsv": frame.write_csv(separator="\t").encode("utf-16"),
        "orders.jsonl": lines,
        "orders.json": json.dumps({"data": ORDERS}).encode(),
        "orders.csv.gz": gzip.compress(table),
        "orders.csv.zst": zstandard.compress(table),
        "orders.csv.bz2": bz2.compress(table),
        "orders.csv.xz": lzma.compress(table),
    }
    for name, content in files.items():
        Path(name).write_bytes(content)
    targets = (
        *(*files, "orders.parquet", "-", "orders.csv orders.parquet"),
        *("orders.json --file-format json", "orders.jsonl --file-format jsonl"),
        *("orders.parquet --file-format parquet", "orders.xlsx --file-format xlsx --sheet early"),
        "orders.tsv --separator tab --decimal point",
    )
    seen = {}
    for target in targets:
        (row,) = command(f"estimate {target} {SMALL} --json", stdin=io.BytesIO(table)).json[
            "results"
        ]
        seen[target] = [row["n"], row["estimate"], row["se"]]
    dates = {"month-first": "03/04/24", "day-first": "03/04/24", "year-first": "03/04/24"}
    for order, cell in (dates | {"spreadsheet": "45293", "epoch": "45293"}).items():
        Path("dates.csv").write_text(f"ts,amount\n{cell},1\n{cell},2\n")
        line = f"series dates.csv --value amount --time ts --step 1d --dates {order} --json"
        seen[f"--dates {order}"] = command(line).json["results"][0]["since"]
    return seen


def _exit_statuses():
    lines = (
        f"estimate absent.csv {SMALL}",
        "estimate orders.csv --value price",
        f"estimate orders.csv {SMALL} --levl 0.9",
        f"estimate orders.csv {SMALL} --level 2",
        f"estimate orders.csv {SMALL} --json --csv",
        f"estimate orders.xlsx {SMALL}",
        "estimat",
        "check --config absent.toml",
    )
    seen = {}
    for line in lines:
        done = command(line)
        seen[line] = {"status": done.status, "only errors": bool(done.errors and not done.output)}
    for number in (signal.SIGINT, signal.SIGTERM):
        seen[number.name] = command(f"estimate - {SMALL}", stdin=SignallingInput(number)).status
    return seen
