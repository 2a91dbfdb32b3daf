"""The benchmarks use internal modules, and must follow changes to them. Nothing is timed."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.queries import fill

ROOT = Path(__file__).parents[1]
NAMES = sorted(path.stem for path in ROOT.glob("benchmarks/[a-z]*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_can_be_imported(name):
    # In its own process, because the kernel's benchmark pins the process to one core.
    command = [sys.executable, "-c", f"import benchmarks.{name}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_query_benchmark_stores_every_event(store):
    metric = fill(store, 800, groups=2, minutes=2)
    assert [point.n for point in metric.series(step="1m")] == [400, 400]
