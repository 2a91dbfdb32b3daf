"""The counts of events read, and the rejected ones, as text."""

from collections import Counter

from bootstream.results import Status
from bootstream.schema import Tally, representative
from bootstream_service.cli import terminal

_EXAMPLES_SHOWN = 10  # A choice: enough to show a pattern, and few enough to fit on a screen.


def format_counts(tally: Status | Tally) -> str:
    """Such as `9 read = 6 counted + 2 filtered + 1 rejected`."""
    filtered = f"{tally.filtered:,} filtered"
    if tally.duplicates:
        filtered += f" ({tally.duplicates:,} as duplicates)"
    outcomes = f"{tally.counted:,} counted + {filtered} + {tally.rejected:,} rejected"
    return f"{tally.read:,} read = {outcomes}"


def format_rejects(tally: Status | Tally, which: str) -> str:
    """Tables of the reasons and of examples. `which` labels the examples: "first" or "latest"."""
    counts = Counter(tally.rejects).most_common()
    examples = representative(tally.reject_examples, _EXAMPLES_SHOWN)
    shown = [(one.position, one.field, one.reason, one.detail) for one in examples]
    by_reason = terminal.columns([("rejected for", "events"), *counts])
    by_event = terminal.columns([(f"{which} rejects", "field", "reason", ""), *shown])
    return f"{by_reason}\n\n{by_event}"
