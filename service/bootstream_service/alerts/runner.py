"""Evaluating alerts and delivering their notices, on threads of a process that serves the API.

Any number of processes may do so. An evaluation stores its rows and its notices in one atomic step,
and only if no other has been stored since it began. So each change gives one notice.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from bootstream.errors import BootstreamError, quoted
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import seconds
from bootstream.store import Store
from bootstream_service.alerts.delivery import TIMEOUT_SECONDS, deliver
from bootstream_service.alerts.evaluation import Finding, check_current, evaluate
from bootstream_service.alerts.formats import Message
from bootstream_service.alerts.state import Notice, State, after_failure, after_finding, rule_of
from bootstream_service.alerts.stored import LEASE_RETRY_SECONDS, StoredState
from bootstream_service.config.alerts import Alert

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5  # after an error, such as an outage of the store


@contextmanager
def watching(store: Store, alerts: Mapping[str, Alert], dashboard: str) -> Iterator[None]:
    """Evaluate and deliver while the block runs. `dashboard` is the URL that notices link to."""
    # httpx logs the URL of each request.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    stop, one_at_a_time, loops = threading.Event(), threading.Lock(), list[_Loop]()
    for name, alert in alerts.items():
        stored = StoredState(store, name)
        sender = _Loop(name, partial(deliver, name, alert, stored, dashboard), stop)
        evaluator = _Evaluator(store, name, alert, stored, one_at_a_time, sender.woken.set)
        loops += [_Loop(name, evaluator, stop), *([sender] if alert.webhook else [])]
    for loop in loops:
        loop.start()
    try:
        yield
    finally:
        stop.set()
        for loop in loops:
            loop.woken.set()
        # A notice that is on its way is recorded as sent, so that a restart does not repeat it.
        deadline = time.monotonic() + TIMEOUT_SECONDS
        for loop in loops:
            loop.join(max(deadline - time.monotonic(), 0))


class _Loop(threading.Thread):
    """Calls `step`, which returns the seconds to wait, until `stop` is set. It never raises."""

    def __init__(self, alert: str, step: Callable[[], float], stop: threading.Event) -> None:
        super().__init__(name=f"alert {alert}", daemon=True)
        self._alert, self._step, self._stopping = alert, step, stop
        self.woken = threading.Event()

    def run(self) -> None:
        logged = None
        while not self._stopping.is_set():
            try:
                pause, logged = self._step(), None
            except Exception as error:
                if str(error) != logged and not self._stopping.is_set():
                    unexpected = not isinstance(error, BootstreamError)
                    log.warning("alert %s: %s", quoted(self._alert), error, exc_info=unexpected)
                pause, logged = _RETRY_SECONDS, str(error)
            self.woken.wait(pause)
            self.woken.clear()


class _Evaluator:
    """Evaluates one alert if that is due, and returns the seconds until it next is."""

    def __init__(
        self,
        store: Store,
        name: str,
        alert: Alert,
        stored: StoredState,
        one_at_a_time: threading.Lock,
        on_notice: Callable[[], None],
    ) -> None:
        self._store, self._name, self._alert, self._stored = store, name, alert, stored
        self._one_at_a_time, self._on_notice = one_at_a_time, on_notice
        self._rows, self._has_evaluated = 1, False

    def __call__(self) -> float:
        if wait := self._wait(self._stored.read()):
            return wait
        # However many alerts there are, they take one thread's share of the process.
        with self._one_at_a_time, self._stored.lease("evaluation") as is_held:
            if not is_held:
                return LEASE_RETRY_SECONDS
            if not self._wait(before := self._stored.read()):
                self._record(before, self._outcome())
                self._has_evaluated = True
        return seconds(self._alert.every)

    def _wait(self, state: State) -> int:
        """The seconds until an evaluation is due. A changed rule is evaluated at startup."""
        is_new_rule = not self._has_evaluated and state.rule != rule_of(self._alert)
        if state.evaluated_at is None or is_new_rule:
            return 0
        period, age = seconds(self._alert.every), self._stored.now() - state.evaluated_at
        is_set_back = age < -period  # the store's clock, as after a failover
        return 0 if is_set_back else min(max(period - age, 0), period)

    def _outcome(self) -> Finding | str:
        """What was found, or why nothing was."""
        try:
            metric = LiveMetric(self._store, self._alert.metric)
            finding = evaluate(self._alert, CachedMetric(metric), self._rows)
            self._rows = len(finding.rows)
            check_current(self._alert, finding.stat, metric.status(), time.time())
        except BootstreamError as error:
            return str(error)
        except Exception:
            log.exception("cannot evaluate alert %s", quoted(self._name))
            return "internal error; see the server's log"
        return finding

    def _record(self, before: State, outcome: Finding | str) -> None:
        now, alert = self._stored.now(), self._alert

        def change(state: State) -> tuple[State, list[Notice]]:
            if state.evaluated_at != before.evaluated_at:  # This evaluation outlasted its lease.
                return state, []
            if isinstance(outcome, str):
                return after_failure(state, alert, outcome, now)
            return after_finding(state, alert, outcome, now)

        after, notices = self._stored.change(change)
        if after.reason and not before.reason:
            log.warning("alert %s cannot be evaluated: %s", quoted(self._name), after.reason)
        for notice in notices:
            message = Message(self._name, alert, notice, "")
            log.info("%s", "; ".join([message.headline(), *message.lines()]))
        if after.outbox and after.outbox.notices:
            self._on_notice()
