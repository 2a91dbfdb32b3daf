import subprocess
import sys

PROGRAM = """
import os, signal, threading
from bootstream_service.runtime.signals import stop_service_on_signals

with stop_service_on_signals() as stop:
    import polars as pl

    numbers = pl.LazyFrame().select(pl.int_range(3_000_000).hash()).sort("literal")
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    while not stop.is_set():
        numbers.collect()
    print("stopped between queries")
"""


def test_ctrl_c_lets_a_running_polars_query_finish():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60
    )
    assert (done.stdout, done.stderr) == ("stopped between queries\n", "")
