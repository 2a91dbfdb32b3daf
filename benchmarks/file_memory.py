"""Peak memory of `bootstream estimate` on a file of 2 million rows, and on one of 20 million.

    python -m benchmarks.file_memory [--rows 2000000] [--form csv --form parquet ...]

Fails if ten times the rows take over 1.2 times the memory, or over 1 GB. The files go to the
temporary folder one at a time; the largest takes 1 GB there.
"""

import argparse
import gzip
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

FORMS = ("csv", "csv.gz", "csv.zst", "utf-16", "stdin", "jsonl", "json", "parquet")
MAX_GROWTH, MAX_MEGABYTES = 1.2, 1000
PART_ROWS = 250_000


def write(path: Path, form: str, rows: int) -> None:
    import numpy as np
    import polars as pl
    import zstandard

    def parts() -> Iterator[pl.DataFrame]:
        random = np.random.default_rng(0)
        for start in range(0, rows, PART_ROWS):
            size = min(PART_ROWS, rows - start)
            yield pl.DataFrame(
                {
                    "y": random.lognormal(size=size).round(4),
                    "user": random.integers(0, rows // 5, size),
                    "g": random.choice(["A", "B"], size),
                }
            )

    if form == "parquet":
        pl.concat(parts()).write_parquet(path)
        return
    opener = {"csv.gz": partial(gzip.open, compresslevel=1), "csv.zst": zstandard.open}
    encoding = "utf-16" if form == "utf-16" else "utf-8"
    with opener.get(form, open)(path, "wt", encoding=encoding) as file:
        for at, part in enumerate(parts()):
            if form == "json":
                file.write(("," if at else "[") + part.write_json()[1:-1])
            elif form == "jsonl":
                file.write(part.write_ndjson())
            else:
                file.write(part.write_csv(include_header=not at))
        file.write("]" if form == "json" else "")


def measure(path: Path, form: str, rows: int) -> tuple[float, float]:
    """Megabytes at the peak, and seconds."""
    # A child starts with its parent's peak, so this process must stay small.
    writer = multiprocessing.Process(target=write, args=(path, form, rows))
    writer.start()
    writer.join()
    command = [sys.executable, "-m", "bootstream_service", "estimate"]
    command += ["-" if form == "stdin" else str(path), "--value", "y", "--entity", "user"]
    start = time.perf_counter()
    with (
        path.open("rb") as file,
        subprocess.Popen(
            [*command, "--by", "g", "--json"], stdin=file, stdout=subprocess.PIPE
        ) as process,
    ):
        answer = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or sum(row["n"] for row in json.loads(answer)["results"]) != rows:
        sys.exit(f"{form}: the command failed, or did not count {rows:,} rows")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e6, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2_000_000, help="the smaller file's rows")
    parser.add_argument("--form", action="append", choices=FORMS)
    given = parser.parse_args()
    print(f"| form | MB, {given.rows:,} rows | MB, {10 * given.rows:,} rows | ratio | seconds |")
    print("| --- | --- | --- | --- | --- |")
    missed = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events"
        measure(path, "csv", 1000)  # compiling the kernel takes memory of its own
        for form in given.form or FORMS:
            small, _ = measure(path, form, given.rows)
            large, seconds = measure(path, form, 10 * given.rows)
            print(f"| {form} | {small:.0f} | {large:.0f} | {large / small:.2f} | {seconds:.1f} |")
            if large > MAX_GROWTH * small or large > MAX_MEGABYTES:
                missed.append(form)
    if missed:
        sys.exit(f"over the bound: {', '.join(missed)}")


if __name__ == "__main__":
    main()
