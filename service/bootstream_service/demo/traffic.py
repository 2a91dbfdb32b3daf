"""Sending the simulated events to their inboxes: the history, and then the present."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence

import msgspec

from bootstream.metrics.live import LiveMetric
from bootstream.schema import DAY, HOUR, MINUTE
from bootstream.store import Store
from bootstream_consumers.sources.http.inbox import BacklogFull, Inbox
from bootstream_service.config.settings import Settings
from bootstream_service.demo.gateway import Gateway
from bootstream_service.demo.shop import Shop

EXPERIMENT = "checkout"
SHOP_HISTORY = 3 * HOUR  # Fits in the four hours of minute cells that the shop's metrics keep.
_EARLIER_ORDERS = 2 * HOUR  # From before the experiment, for CUPED.

# The gateway's history is sent in slices, which are numbered back from the start, from 1.
_SLICE = 20 * MINUTE  # Holds the alert's window.
_SLICES_A_DAY = DAY // _SLICE
_GATEWAY_HISTORY = 28 * HOUR  # A day, the three hours that a chart shows of it, and one to spare.
ALERT_SLICES = (1, _SLICES_A_DAY + 1, _SLICES_A_DAY)
"""The latest slice, the same one yesterday, and the one that yesterday's window moves into."""
OVERVIEW_SLICES = range(2, 2 * HOUR // _SLICE + 1)
"""The rest of the two hours that the overview compares."""
OTHER_SLICES = sorted(
    set(range(1, _GATEWAY_HISTORY // _SLICE + 1)) - {*ALERT_SLICES, *OVERVIEW_SLICES},
    key=lambda number: (number - 1) % _SLICES_A_DAY,
)
"""The charts need the same hours of both days, so those are first."""

_LONGEST_BATCH = 10 * MINUTE  # Up to 32,000 events, far below the inbox's limit for one request.
_POLL_SECONDS = 0.1

Simulate = Callable[[float, float], tuple[bytes, int]]
"""The events between two times, as the body of a request, and their number."""


class Traffic:
    """The events of one source. `metrics` are those to wait for, of all that read them."""

    def __init__(
        self, inbox: Inbox, metrics: Sequence[LiveMetric], simulate: Simulate, stop: threading.Event
    ) -> None:
        self._inbox, self._metrics, self._simulate, self._stop = inbox, metrics, simulate, stop
        self.start = self._clock = time.time()
        self._sent = 0

    def send(self, since: float, until: float) -> None:
        """Send the events between two times. Blocks while the inbox is full."""
        while since < until and not self._stop.is_set():
            end = min(since + _LONGEST_BATCH, until)
            self._deliver(*self._simulate(since, end))
            since = end

    def _deliver(self, body: bytes, events: int) -> None:
        while events and not self._stop.is_set():
            try:
                self._inbox.accept(body)
            except BacklogFull:
                self._stop.wait(_POLL_SECONDS)
            else:
                self._sent += events
                return

    def send_slices(self, numbers: Iterable[int]) -> None:
        """Send these slices of the history."""
        for number in numbers:
            self.send(self.start - number * _SLICE, self.start - (number - 1) * _SLICE)

    def catch_up(self) -> None:
        """Send the events up to now. After the machine has slept, that is a few hours at most."""
        now = time.time()
        self.send(max(self._clock, now - SHOP_HISTORY), now)
        self._clock = max(self._clock, now)

    def is_read(self) -> bool:
        """Whether the metrics have read all that was sent."""
        return all(metric.status().read >= self._sent for metric in self._metrics)

    def wait_until_read(self) -> bool:
        """Returns false if the demo was stopped first."""
        while not self.is_read() and not self._stop.wait(_POLL_SECONDS):
            pass
        return not self._stop.is_set()


def shop_traffic(store: Store, settings: Settings, stop: threading.Event) -> Traffic:
    """The shop's events. Its experiment began `SHOP_HISTORY` ago."""
    shop = Shop()

    def simulate(since: float, until: float) -> tuple[bytes, int]:
        events = []
        # In the first batch, or the metrics of visits would warn that no event has their fields.
        if since == traffic.start - SHOP_HISTORY:
            for ago in range(_EARLIER_ORDERS, 0, -_LONGEST_BATCH):
                events += shop.earlier_orders(since - ago, since - ago + _LONGEST_BATCH)
        events += shop.events(since, until)
        return msgspec.json.encode(events), len(events)

    inbox = Inbox(store, "shop", settings.inboxes["shop"])
    metrics = [LiveMetric(store, name) for name in ("revenue", *store.outcomes(EXPERIMENT))]
    traffic = Traffic(inbox, metrics, simulate, stop)
    return traffic


def gateway_traffic(store: Store, settings: Settings, stop: threading.Event) -> Traffic:
    """The gateway's requests."""
    gateway = Gateway(time.time())

    def simulate(since: float, until: float) -> tuple[bytes, int]:
        requests = gateway.requests(since, until)
        return requests.write_ndjson().encode(), len(requests)

    inbox = Inbox(store, "gateway", settings.inboxes["gateway"])
    return Traffic(inbox, [LiveMetric(store, "latency")], simulate, stop)
