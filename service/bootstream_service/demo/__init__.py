"""`bootstream demo`: a simulated shop's events, sent through the real pipeline."""

import logging
import shlex
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from urllib.parse import urlencode

from bootstream.metrics.live import LiveExperiment, LiveMetric
from bootstream.schema import HOUR, MINUTE
from bootstream.store import Store
from bootstream_service.config.settings import Settings
from bootstream_service.demo.gateway import DEGRADED, INCIDENT_AGE, SLOWDOWN
from bootstream_service.demo.shop import LIFT, MORE_ERRORS, MORE_ORDERS
from bootstream_service.demo.traffic import (
    EARLIER_ORDERS,
    EXPERIMENT,
    FIRST_HOURS,
    GATEWAY_HOURS,
    SHOP_HISTORY,
    gateway_traffic,
    shop_traffic,
)
from bootstream_service.embedded import require_embedded_server
from bootstream_service.runtime.service import running

SETTINGS = Path(__file__).with_name("bootstream.toml")
_TICK_SECONDS = 0.5  # Half of the dashboard's refresh period, so each refresh has new events.
_INCIDENT = {"by": "endpoint", "last": "15m", "earlier": "1d", "effect": "relative"}

_WELCOME = """\
A simulated shop is testing free shipping and a new layout against a control.

  Dashboard   {url}/
  Scorecard   {url}/?experiment={experiment}
  HTTP        curl '{url}/v1/experiments/{experiment}/scorecard'
  Terminal    {command} scorecard {experiment} --effect relative --adjust --watch --config {config}

Reading {hours} hours of history…"""
_TRUTH = """
In truth, free shipping brings {orders:.0%} more orders, each {lift:.0%} larger. The new layout
sells no more, and causes {errors:.0%} more errors.

One of the shop's 100 API endpoints is slower than it was yesterday. Looking for it…"""
_EXPLANATION = """
In truth, {endpoint} has taken {more:.0%} longer for {minutes} minutes, and no other has changed.

  Incident    {url}/?{view}

An alert on it fires in the dashboard, while the rest of the day's requests are read.
New events keep arriving at {url}/ until Ctrl-C, which also deletes the demo's data."""


def run_demo(settings: Settings, stop: threading.Event, *, any_port: bool) -> None:
    """Run the service in a temporary folder and send it events. Blocks until `stop` is set."""
    # The demo reads no settings of the user's, so it cannot be given a Redis.
    require_embedded_server("in place of the demo, use `bootstream run` with a Redis server")
    # The alert would begin the output by saying that its metric has no events yet.
    logging.getLogger("bootstream_service.alerts").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory(prefix="bootstream-demo-") as folder:
        config = Path(shutil.copy(SETTINGS, folder))
        service = running(config, settings, stop, api=True, workers=1, any_port=any_port)
        with service as (url, store):
            words = {"command": _command(), "config": shlex.quote(str(config))}
            words |= {"url": url, "experiment": EXPERIMENT}
            print(_WELCOME.format(hours=SHOP_HISTORY // HOUR, **words), flush=True)
            _simulate(store, settings, stop, url)


def _simulate(store: Store, settings: Settings, stop: threading.Event, url: str) -> None:
    """Each answer is printed once its own events are read, so none waits for the whole day."""
    shop = shop_traffic(store, settings, stop)
    began = shop.start - SHOP_HISTORY
    shop.send(began - EARLIER_ORDERS, began)
    shop.send(began, shop.start)
    if shop.wait_until_read():
        _print_experiment(store)

    gateway = gateway_traffic(store, settings, stop)
    for hour in FIRST_HOURS:
        shop.catch_up()
        gateway.send_hour(hour)
    if gateway.wait_until_read():
        _print_incident(store, url)

    # The charts need the same hours of both days, so those go first.
    others = set(range(1, GATEWAY_HOURS + 1)) - set(FIRST_HOURS)
    hours = sorted(others, key=lambda hour: (hour - 1) % 24)
    while not stop.wait(_TICK_SECONDS):
        # An hour at a time, so that new events never wait behind much history.
        if hours and gateway.is_read():
            gateway.send_hour(hours.pop(0))
        shop.catch_up()
        gateway.catch_up()


def _print_experiment(store: Store) -> None:
    print(f"\n{LiveExperiment(store, EXPERIMENT).scorecard(effect='relative', adjust=True)}")
    print(_TRUTH.format(orders=MORE_ORDERS, lift=LIFT, errors=MORE_ERRORS), flush=True)


def _print_incident(store: Store, url: str) -> None:
    worst = LiveMetric(store, "latency").compare(**_INCIDENT, sort="-low", limit=3)
    view = urlencode({"metric": "latency", **_INCIDENT, "chart": f"endpoint:{DEGRADED}"}, safe=":/")
    truth = {"endpoint": DEGRADED, "more": SLOWDOWN - 1, "minutes": INCIDENT_AGE // MINUTE}
    print(f"\n{worst}")
    print(_EXPLANATION.format(url=url, view=view, **truth), flush=True)


def _command() -> str:
    """The command to type in another terminal, where this environment may not be active."""
    script = Path(sys.executable).with_name("bootstream")
    return "bootstream" if shutil.which("bootstream") else shlex.quote(str(script))
