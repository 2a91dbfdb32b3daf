"""The cards of all metrics, refreshed a few at a time so that many metrics cost little."""

import logging
import time
from dataclasses import dataclass, field

from bootstream.errors import BootstreamError, StoreError, quoted
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import MINUTE
from bootstream.store import Store
from bootstream_service.dashboard.answers import Version
from bootstream_service.dashboard.cards import Card, read_card
from bootstream_service.dashboard.choices import GroupReader

log = logging.getLogger(__name__)

# Choices. A round is short, so that the first cards show before the last are read.
_ROUND_SECONDS = 0.5
_MIN_WAIT = 5  # Seconds between readings of one metric: an hour's value hardly moves in less.
_WAIT_FACTOR = 20  # A slow metric waits this many times as long as it took, up to a minute.


@dataclass
class _Entry:
    card: Card | None = None
    version: Version | None = None
    due: float = 0
    groups: GroupReader = field(default_factory=GroupReader)


class Overview:
    """The cards for one window. Only one thread at a time may use it."""

    def __init__(self, store: Store, last: str) -> None:
        self._store, self._last = store, last
        self._entries: dict[str, _Entry] = {}
        self._refreshed = time.monotonic()

    def refresh(self) -> tuple[list[str], list[Card]]:
        """Read the most overdue cards. Returns the metrics' names, and the cards that exist so far.

        Raises `StoreError` if the store cannot list its metrics.
        """
        names, began = self._store.names(), time.monotonic()
        if began - self._refreshed > MINUTE:  # nobody was watching, and the cards are old
            self._entries = {}
        self._entries = {name: self._entries.get(name) or _Entry() for name in names}
        for name, entry in sorted(self._entries.items(), key=lambda item: item[1].due):
            now = time.monotonic()
            if entry.due > now or now - began > _ROUND_SECONDS:
                break
            entry.card = self._card_or_problem(name, entry)
            took = time.monotonic() - now
            entry.due = now + took + min(max(_MIN_WAIT, _WAIT_FACTOR * took), MINUTE)
        self._refreshed = time.monotonic()
        return names, [entry.card for entry in self._entries.values() if entry.card]

    def _card_or_problem(self, name: str, entry: _Entry) -> Card:
        try:
            return self._card(name, entry)
        except BootstreamError as error:
            if isinstance(error, StoreError):
                self._store.names()  # If this fails too, the fault is not the metric's.
            problem = str(error)
        except Exception:
            log.exception("cannot compute the overview of metric %s", quoted(name))
            problem = "internal error; see the server's log"
        entry.version = None
        return Card(name=name, problem=problem)

    def _card(self, name: str, entry: _Entry) -> Card:
        metric = LiveMetric(self._store, name)
        status, card = metric.status(), entry.card
        if (version := Version.of(status)) != entry.version or card is None:
            card = read_card(CachedMetric(metric), self._last, among=len(self._entries))
        changes = {
            "status": status.model_copy(update={"reject_examples": []}),
            "is_experiment": entry.groups(metric, status).control is not None,
        }
        entry.version = version
        return card.model_copy(update=changes)
