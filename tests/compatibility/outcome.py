"""The outcome in the samples from format 2 on. It has every kind of join record, and event ids."""

import pandas as pd

from tests.support.experiments import DAY, START
from tests.support.joining import HOUR, WINDOWS, Feed, order, seen

_IDS = {"event_id": "id", "deduplicate_for": "60d"}
WATERMARK = 4 * DAY


def _frame(events, prefix):
    return pd.DataFrame(event | {"id": f"{prefix}{n}"} for n, event in enumerate(events))


# Users 40 to 49 are not yet exposed. The bot has more events than one record holds.
EXPOSURES = _frame(
    [
        *(
            seen(f"u{n}", n * 4 * HOUR + 0.25, "AB"[n % 2], country="DF"[n % 3 == 0])
            for n in range(40)
        ),
        seen("u1", DAY, "A", country="D"),
        seen("bot", 7 * DAY, "B", country="D"),
    ],
    "e",
)
ORDERS = _frame(
    [
        *(order(f"u{n * 7 % 50}", n * HOUR - DAY, n * 37 % 61 - 5) for n in range(200)),
        *(order("bot", 4 * DAY + n * 1800, 0.25) for n in range(200)),
    ],
    "o",
)
# These need the events that were kept, or change a record that had been cut short.
LATER_EXPOSURES = _frame(
    [
        seen("bot", 5 * DAY, "B", country="F"),
        seen("u30", WATERMARK, "A", country="D"),
        seen("u2", 6 * DAY, "B", country="D"),
        seen("u1", 6 * DAY, "B", country="D"),
        *(seen(f"u{n}", 5 * DAY, "AB"[n % 2], country="D") for n in range(40, 50)),
    ],
    "later-e",
)
LATER_ORDERS = _frame([order(f"u{n}", n * 4 * HOUR + 1, n) for n in range(50)], "later-o")
LATE_EXPOSURE = _frame([seen("late", WATERMARK - 1, "A", country="D")], "late")


def feed_of(store):
    return Feed(store, WINDOWS | _IDS | {"cap": 70}, group_by=["country"], **_IDS)


def store_outcome(store):
    feed = feed_of(store)
    feed.send("seen", EXPOSURES)
    feed.send("orders", ORDERS)
    feed.reach(START + WATERMARK + DAY)
