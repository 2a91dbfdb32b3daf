"""Whole processes: from a CSV file to an answer, beside Polars with scipy; and start-up times."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

ROWS = 5_000_000
BOOTSTREAM = Path(sys.executable).with_name("bootstream")
PEER = """
import sys, numpy, polars, scipy.stats
y = polars.read_csv(sys.argv[1], columns=["amount"])["amount"].to_numpy()
print(scipy.stats.bootstrap((y,), numpy.mean, n_resamples=1000, batch=1, method="percentile"))
"""


def write(path, rows):
    random = np.random.default_rng(0)
    columns = {
        "user": random.integers(rows // 5, size=rows),
        "variant": random.choice(["A", "B"], rows),
        "amount": random.lognormal(3, 1, rows).round(2),
    }
    pl.DataFrame(columns).write_csv(path)


def measure(command, cores=2, repeats=5):
    """The median seconds, and the peak megabytes."""
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    times, peak = [], 0
    for _ in range(repeats):
        start = time.perf_counter()
        child = subprocess.Popen(["taskset", "-c", allowed, *command], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        times.append(time.perf_counter() - start)
        assert status == 0, command
        peak = max(peak, usage.ru_maxrss / 1024)
    return float(np.median(times)), peak


def ask(path):
    return [BOOTSTREAM, "estimate", path, "--value", "amount", "--entity", "user"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        small, large, larger = (Path(folder, f"{name}.csv") for name in "abc")
        # A child's peak memory starts from its parent's, so another process writes the files.
        for path, rows in ((small, 1000), (large, ROWS), (larger, 10 * ROWS)):
            code = f"from benchmarks.files import write; write({str(path)!r}, {rows})"
            subprocess.run([sys.executable, "-c", code], check=True)
        measure(ask(small), repeats=1)  # warms the kernel's cache
        print(f"`bootstream --help`: {measure([BOOTSTREAM, '--help'])[0]:.2f} s")
        print(f"a file of 1,000 rows: {measure(ask(small))[0]:.2f} s")
        for path, rows, repeats in ((larger, 10 * ROWS, 3), (large, ROWS, 5)):
            (two, peak), (one, _) = (measure(ask(path), cores, repeats) for cores in (2, 1))
            print(f"{rows:,} rows: {two:.2f} s in {peak:.0f} MB; on one core {one:.2f} s")
            print(f"two cores against one: {one / two:.2f} ×", flush=True)
        peer, peak = measure([sys.executable, "-c", PEER, large], repeats=1)
        print(f"Polars and scipy: {peer:.1f} s in {peak:.0f} MB; we are {peer / two:.1f} × as fast")


if __name__ == "__main__":
    main()
