"""Tuning of Python's cycle collector."""

import gc


def reduce_garbage_collection() -> None:
    """Imports and decoded events make millions of objects and few cycles, and collecting takes a
    fifth of the time by default. Not for a process that serves questions: its cycles hold sums."""
    gc.set_threshold(200_000)  # A choice: higher saves more time, but frees cycles later.
