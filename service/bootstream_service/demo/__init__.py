"""`bootstream demo`: a simulated shop's events, sent through the real pipeline."""

import shlex
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path

import msgspec

from bootstream.metrics.live import LiveMetric
from bootstream.schema import HOUR, MINUTE
from bootstream.store import Store
from bootstream_consumers.sources.http.inbox import BacklogFull, Inbox
from bootstream_service.config.settings import Settings
from bootstream_service.demo.shop import LIFT, Shop
from bootstream_service.embedded import require_embedded_server
from bootstream_service.runtime.service import running

SETTINGS = Path(__file__).with_name("bootstream.toml")
_HISTORY = 3 * HOUR  # Fits in the four hours of minute cells that the demo's settings keep.
_LONGEST_BATCH = 10 * MINUTE  # About 6,000 visits, far below the inbox's limit for one request.
_TICK_SECONDS = 0.5  # Half of the dashboard's refresh period, so each refresh has new visits.

_WELCOME = """\
A simulated shop is testing free shipping and a new layout against a control.

  Dashboard   {url}/
  HTTP        curl '{url}/v1/metrics/revenue/estimate?by=variant'
  Terminal    {command} estimate revenue --by variant --watch --config {config}

Reading {hours} hours of history…"""
_EXPLANATION = """
In truth, free shipping adds {lift:.0%} to an order, and the new layout adds nothing.
New visits keep arriving at {url}/ until Ctrl-C, which also deletes the demo's data."""


def run_demo(settings: Settings, stop: threading.Event, *, any_port: bool) -> None:
    """Run the service in a temporary folder and send it visits. Blocks until `stop` is set."""
    # The demo reads no settings of the user's, so it cannot be given a Redis.
    require_embedded_server("in place of the demo, use `bootstream run` with a Redis server")
    with tempfile.TemporaryDirectory(prefix="bootstream-demo-") as folder:
        config = Path(shutil.copy(SETTINGS, folder))
        service = running(config, settings, stop, api=True, workers=1, any_port=any_port)
        with service as (url, store):
            words = {"command": _command(), "config": shlex.quote(str(config))}
            print(_WELCOME.format(url=url, hours=_HISTORY // HOUR, **words), flush=True)
            traffic = _Traffic(store, settings, stop)
            history = traffic.catch_up()
            revenue = LiveMetric(store, "revenue")
            while revenue.status().read < history and not stop.wait(0.1):
                pass
            if not stop.is_set():
                effects = revenue.compare(by="variant", baseline="control", effect="relative")
                print(f"\n{effects}")
                print(_EXPLANATION.format(url=url, lift=LIFT), flush=True)
            while not stop.wait(_TICK_SECONDS):
                traffic.catch_up()


class _Traffic:
    def __init__(self, store: Store, settings: Settings, stop: threading.Event) -> None:
        self._inbox = Inbox(store, "shop", settings.inboxes["shop"])
        self._shop, self._stop = Shop(), stop
        self._clock = time.time() - _HISTORY

    def catch_up(self) -> int:
        """Send the visits up to now. Returns how many."""
        sent, now = 0, time.time()
        # After the machine has slept, send no more than the usual history.
        self._clock = max(self._clock, now - _HISTORY - MINUTE)
        while self._clock < now and not self._stop.is_set():
            until = min(self._clock + _LONGEST_BATCH, now)
            if visits := self._shop.visits(self._clock, until):
                self._send(msgspec.json.encode(visits))
            sent += len(visits)
            self._clock = until
        return sent

    def _send(self, body: bytes) -> None:
        while not self._stop.is_set():
            try:
                self._inbox.accept(body, None, None)
                return
            except BacklogFull:
                self._stop.wait(_TICK_SECONDS)


def _command() -> str:
    """The command to type in another terminal, where this environment may not be active."""
    script = Path(sys.executable).with_name("bootstream")
    return "bootstream" if shutil.which("bootstream") else shlex.quote(str(script))
