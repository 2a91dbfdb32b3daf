"""The benchmarks use internal modules, and must follow changes to them. Nothing is timed."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks import alerts
from benchmarks.queries import fill

ROOT = Path(__file__).parents[1]
NAMES = sorted(path.stem for path in ROOT.glob("benchmarks/[a-z]*.py"))


def test_every_benchmark_can_be_imported():
    # In another process, because the kernel's benchmark pins the process to one core.
    command = [sys.executable, "-c", "; ".join(f"import benchmarks.{name}" for name in NAMES)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_query_benchmark_stores_every_event(store):
    metric = fill(store, 800, groups=2, minutes=2)
    assert [point.n for point in metric.series(step="1m")] == [400, 400]


def test_the_documented_alert_fires_in_its_study_after_its_wait():
    """Otherwise the study would find no false alarms for the wrong reason."""
    events = alerts.draw(np.random.default_rng(0), 10, np.zeros(alerts.USERS))
    now = alerts.START + alerts.DAY + alerts.HOUR
    events["ms"][events["t"] >= now - alerts.HOUR] *= 2
    assert alerts.fires_at(events, now, now + 600, "calibrated") == now + 300
