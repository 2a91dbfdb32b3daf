"""The cards of all metrics and experiments, refreshed a few at a time so that many cost little."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from bootstream.errors import BootstreamError, StoreError, quoted
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import MINUTE, ScorecardQuery
from bootstream.store import Store
from bootstream_service.dashboard.answers import Version
from bootstream_service.dashboard.cards import Card, read_card
from bootstream_service.dashboard.choices import GroupReader
from bootstream_service.dashboard.contents import Contents, read_contents
from bootstream_service.dashboard.experiments import ExperimentView, ScorecardReader

log = logging.getLogger(__name__)

# Choices. A round is short, so that the first cards show before the last are read.
_ROUND_SECONDS = 0.5
_MIN_WAIT = 5  # Seconds between readings of one metric: an hour's value hardly moves in less.
_WAIT_FACTOR = 20  # A slow metric waits this many times as long as it took, up to a minute.
_GROWTH = 0.1  # It waits less if it grows by this share sooner, as while its history is read.
_AS_ITS_PAGE_OPENS = ScorecardQuery(effect="relative", adjust=True)

AnyCard = Card | ExperimentView
_Key = tuple[type[AnyCard], str]  # An experiment and a metric may have the same name.


@dataclass
class _Entry:
    read: Callable[[], AnyCard]
    card: AnyCard | None = None
    due: float = 0


class Overview:
    """The cards for one window. Only one thread at a time may use it."""

    def __init__(self, store: Store, last: str) -> None:
        self._store, self._last = store, last
        self._entries: dict[_Key, _Entry] = {}
        self._refreshed = time.monotonic()

    def refresh(self) -> tuple[Contents, list[AnyCard]]:
        """Read the most overdue cards. Returns what has a card, and the cards that exist so far.

        Raises `StoreError` if the store cannot list its metrics.
        """
        contents, began = read_contents(self._store), time.monotonic()
        if began - self._refreshed > MINUTE:  # nobody was watching, and the cards are old
            self._entries = {}
        keys: list[_Key] = [(ExperimentView, name) for name in contents.experiments]
        keys += [(Card, name) for name in contents.metrics]
        self._entries = {key: self._entries.get(key) or self._entry(key) for key in keys}
        # The page is blank until the first round ends, so that reads only one card.
        allowed = _ROUND_SECONDS if any(entry.card for entry in self._entries.values()) else 0
        for key, entry in sorted(self._entries.items(), key=lambda item: item[1].due):
            now = time.monotonic()
            if entry.due > now:
                break
            entry.card = self._card_or_problem(key, entry)
            took = time.monotonic() - now
            wait = min(_WAIT_FACTOR * took, MINUTE, _seconds_to_grow(entry.card))
            entry.due = now + took + max(wait, _MIN_WAIT)
            if now + took - began >= allowed:
                break
        self._refreshed = time.monotonic()
        return contents, [entry.card for entry in self._entries.values() if entry.card]

    def _entry(self, key: _Key) -> _Entry:
        kind, name = key
        if kind is Card:
            return _Entry(_CardReader(self._store, name, self._last, self._count_metrics))
        return _Entry(ScorecardReader(self._store, name, _AS_ITS_PAGE_OPENS))

    def _count_metrics(self) -> int:
        return sum(kind is Card for kind, _ in self._entries)

    def _card_or_problem(self, key: _Key, entry: _Entry) -> AnyCard:
        kind, name = key
        try:
            return entry.read()
        except BootstreamError as error:
            if isinstance(error, StoreError):
                self._store.names()  # If this fails too, the fault is not the metric's.
            problem = str(error)
        except Exception:
            log.exception("cannot compute the overview of %s", quoted(name))
            problem = "internal error; see the server's log"
        return kind(name=name, problem=problem)


def _seconds_to_grow(card: AnyCard) -> float:
    """Until it has read `_GROWTH` more events. 0 if it is idle, as it is then cheap to read."""
    if card.problem:
        return math.inf
    status = card.status if isinstance(card, Card) else card.outcomes[0]
    if status is None or not status.events_per_second:
        return 0
    return _GROWTH * status.read / status.events_per_second


class _CardReader:
    """One metric's card. It reads the sums only if they may have changed."""

    def __init__(self, store: Store, name: str, last: str, among: Callable[[], int]) -> None:
        self._store, self._name, self._last, self._among = store, name, last, among
        self._groups = GroupReader()
        self._version: Version | None = None
        self._card = Card(name=name)

    def __call__(self) -> Card:
        metric = LiveMetric(self._store, self._name)
        status = metric.status()
        if (version := Version.of(status)) != self._version:
            self._card = read_card(CachedMetric(metric), self._last, among=self._among())
            self._version = version
        changes = {
            "status": status.model_copy(update={"reject_examples": []}),
            "has_control": self._groups(metric, status).control is not None,
        }
        return self._card.model_copy(update=changes)
