"""Tuning of Python's cycle collector."""

import gc
import threading
import time
from functools import cache
from itertools import count

YOUNG_SECONDS = 1.0  # about as long as a batch takes
YOUNG_PER_FULL = 60  # a full collection stops the process for a tenth of a second or more


@cache
def reduce_garbage_collection() -> None:
    """Collect cycles less often. Not for a process that serves questions: its cycles hold sums.

    Imports and decoded events make millions of objects and few cycles, and collecting takes a
    fifth of the time by default.
    """
    gc.set_threshold(200_000)  # A choice: higher saves more time, but frees cycles later.
    threading.Thread(target=_collect_by_time, name="cycles", daemon=True).start()


def _collect_by_time() -> None:
    """The threshold counts objects, and a few can hold a whole batch: when a poll of kafka-python
    times out, it leaves a cycle with the frames of its callers."""
    for turn in count(1):
        time.sleep(YOUNG_SECONDS)
        if gc.isenabled():
            gc.collect(1 if turn % YOUNG_PER_FULL else 2)
