"""`bootstream demo`: a simulated shop's events, sent through the real pipeline."""

import logging
import shlex
import shutil
import sys
import tempfile
import threading
from pathlib import Path

from bootstream.store import Store
from bootstream_service.config.settings import Settings
from bootstream_service.demo import findings
from bootstream_service.demo.traffic import (
    ALERT_SLICES,
    EXPERIMENT,
    OTHER_SLICES,
    OVERVIEW_SLICES,
    SHOP_HISTORY,
    gateway_traffic,
    shop_traffic,
)
from bootstream_service.embedded import require_embedded_server
from bootstream_service.runtime.service import running

SETTINGS = Path(__file__).with_name("bootstream.toml")
_TICK_SECONDS = 0.5  # Half of the dashboard's refresh period, so each refresh has new events.

_WELCOME = """\
Bootstream puts honest error bars on live metrics. This demo simulates a shop,
so each answer and its 95% interval can be checked against the truth.
Reading the shop's history…"""
_LINKS = """\
See it live:
  Dashboard   {url}/
  Scorecard   {url}/?experiment={experiment}
  Incident    {url}/?{incident}
  HTTP        curl '{url}/v1/experiments/{experiment}/scorecard'
  Terminal    {command} scorecard {experiment} --effect relative --adjust --watch --config {config}

New events keep arriving until Ctrl-C, which also deletes the demo's data."""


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
            print(_WELCOME, flush=True)
            links = _LINKS.format(
                url=url,
                experiment=EXPERIMENT,
                incident=findings.INCIDENT_VIEW,
                command=_command(),
                config=shlex.quote(str(config)),
            )
            _simulate(store, settings, stop, links)


def _simulate(store: Store, settings: Settings, stop: threading.Event, links: str) -> None:
    # 1. Only what the findings need, so that none waits for the whole day.
    gateway, shop = gateway_traffic(store, settings, stop), shop_traffic(store, settings, stop)
    gateway.send_slices(ALERT_SLICES)
    shop.send(shop.start - SHOP_HISTORY, shop.start)
    if not (gateway.wait_until_read() and shop.wait_until_read()):
        return

    # 2. The links come last, so that the dashboard does not open empty.
    for finding in findings.incident, findings.experiment, findings.textbook:
        print(f"\n{finding(store)}", flush=True)
    gateway.send_slices(OVERVIEW_SLICES)
    if gateway.wait_until_read():
        print(f"\n{links}", flush=True)

    # 3. The present, and the rest of the history a slice at a time, so that new events never wait.
    unsent = list(OTHER_SLICES)
    while not stop.wait(_TICK_SECONDS):
        if unsent and gateway.is_read():
            gateway.send_slices([unsent.pop(0)])
        shop.catch_up()
        gateway.catch_up()


def _command() -> str:
    """The command to type in another terminal, where this environment may not be active."""
    script = Path(sys.executable).with_name("bootstream")
    return "bootstream" if shutil.which("bootstream") else shlex.quote(str(script))
