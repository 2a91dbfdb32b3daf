"""How often Python looks for cycles."""

import gc


def collect_rarely() -> None:
    """Imports and decoded events make millions of objects and next to no cycles, and looking for
    them takes a fifth of the time. Not for a process that keeps answering: its cycles hold sums."""
    gc.set_threshold(200_000)
