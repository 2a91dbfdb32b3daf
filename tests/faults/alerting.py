"""An alert that gets a new row to announce again and again, and the webhook that hears it.

The events are cut into periods by their ids, and those of every second period are far larger.
"""

import json
from collections import defaultdict

from tests.support.http_server import Handler, LoopbackServer

NAME = "periods"
PERIOD = 8_000
"""Events in a period. The long fault run then stays below the default `max_groups`."""
METRIC = {
    "fields": {"period": f"FLOOR(id / {PERIOD})", "raised": "amount + 100 * (period % 2)"},
    "value": "raised",
    "entities": ["user"],
    "group_by": ["period"],
    "filter": {"kind": "sale"},
    "retention": {"minute": "0", "hour": "0", "day": "0"},
}
_THRESHOLD = 70  # halfway between the two means


class Webhook(LoopbackServer):
    def __init__(self):
        super().__init__(_Receiver)
        self.alert = {"metric": NAME, "ask": {"by": "period"}, "above": _THRESHOLD}
        self.alert |= {"every": "1s", "webhook": self.origin}
        self.notices = []

    def announced(self):
        """For each period, the ids of the notices that said it began to fire."""
        ids = defaultdict(set)
        for notice in self.notices[:]:
            for row in notice["rows"] if notice["state"] == "firing" else ():
                ids[int(row["group"]["period"])].add(notice["id"])
        return ids

    def has_heard_all(self, events):
        """Whether each large period that has ended was announced. No other period may have been."""
        announced = self.announced().keys()
        assert all(period % 2 for period in announced), f"false alarms: {sorted(announced)}"
        return announced >= set(range(1, events // PERIOD, 2))


class _Receiver(Handler):
    def do_POST(self):
        self.server.notices.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.reply(200, b"")
