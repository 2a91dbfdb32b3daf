"""The commands that run until they are stopped.

Each handles signals before it imports the service, so that an early Ctrl-C also stops cleanly.
"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bootstream.errors import UsageError
from bootstream_service.cli.flags import DEFAULT_CONFIG, Config, FilterChange, switch
from bootstream_service.runtime.logs import LogFormat, configure_logs
from bootstream_service.runtime.signals import stop_service_on_signals, wait

if TYPE_CHECKING:
    from bootstream_service.config.settings import Settings

Host = Annotated[str | None, typer.Option(help="The address to listen on. Default: 127.0.0.1.")]
Port = Annotated[
    int | None, typer.Option(min=0, max=65535, help="The port to listen on. Default: 8000.")
]
HEALTH_PORT = 8001  # The port after the API's default.
_HEALTH_HELP = f"The port for health checks. Default: the first free from {HEALTH_PORT}."
HealthPort = Annotated[int | None, typer.Option(min=0, max=65535, help=_HEALTH_HELP)]
Anonymous = Annotated[
    bool, switch("--allow-anonymous", "Allow access over the network with no token.")
]
Logs = Annotated[
    LogFormat, typer.Option(envvar="BOOTSTREAM_LOG_FORMAT", help="The format of the logs.")
]

log = logging.getLogger(__name__)


def demo(host: Host = None, port: Port = None, allow_anonymous: Anonymous = False) -> None:
    """It needs no other server, and keeps its data in a temporary folder."""
    with stop_service_on_signals() as stop:
        from bootstream_service.demo import SETTINGS, run_demo

        run_demo(_settings(SETTINGS, host, port, allow_anonymous), stop, any_port=port is None)


def run(
    config: Config = DEFAULT_CONFIG,
    host: Host = None,
    port: Port = None,
    allow_anonymous: Anonymous = False,
    allow_filter_change: FilterChange = False,
    log_format: Logs = "text",
) -> None:
    """Ctrl-C and SIGTERM commit what was read, and then exit."""
    configure_logs(log_format)
    _serve_api(config, host, port, allow_anonymous, workers=1, new_filters=allow_filter_change)


def serve(
    config: Config = DEFAULT_CONFIG,
    host: Host = None,
    port: Port = None,
    allow_anonymous: Anonymous = False,
    log_format: Logs = "text",
) -> None:
    """It also evaluates alerts, and takes events over HTTP for `consume` to count."""
    configure_logs(log_format)
    _serve_api(config, host, port, allow_anonymous, workers=0)


def _serve_api(
    config: Path,
    host: str | None,
    port: int | None,
    anonymous: bool,
    *,
    workers: int,
    new_filters: bool = False,
) -> None:
    with stop_service_on_signals() as stop:
        from bootstream_service.runtime.service import running

        settings = _settings(config, host, port, anonymous)
        service = running(
            config,
            settings,
            stop,
            api=True,
            workers=workers,
            any_port=False,
            new_filters=new_filters,
        )
        with service as (url, _):
            log.info("the dashboard and the API are at %s", url)
            wait(stop)


def consume(
    config: Config = DEFAULT_CONFIG,
    workers: Annotated[
        int, typer.Option(min=1, max=256, help="How many processes share the partitions.")
    ] = 1,
    host: Host = None,
    port: HealthPort = None,
    allow_anonymous: Anonymous = False,
    allow_filter_change: FilterChange = False,
    log_format: Logs = "text",
) -> None:
    """It serves /healthz, /readyz and /metrics. Ctrl-C and SIGTERM commit, and then exit."""
    configure_logs(log_format)
    with stop_service_on_signals() as stop:
        from bootstream_service.runtime.service import running

        health_port = HEALTH_PORT if port is None else port
        settings = _settings(config, host, health_port, allow_anonymous, api=False)
        if not any(map(settings.metrics_of, settings.sources)):
            raise UsageError(f"{config}: no metric has a source, so there is nothing to consume")
        service = running(
            config,
            settings,
            stop,
            api=False,
            workers=workers,
            any_port=port is None,
            new_filters=allow_filter_change,
        )
        with service as (url, _):
            log.info("/healthz, /readyz and /metrics are at %s", url)
            wait(stop)


def _settings(
    config: Path, host: str | None, port: int | None, anonymous: bool, *, api: bool = True
) -> "Settings":
    """The file's settings, with the flags that were given in place of their keys."""
    from bootstream_service.config.file import FOR_CONSUMERS, read_settings
    from bootstream_service.config.settings import Http

    settings = read_settings(config, None if api else FOR_CONSUMERS)
    flags = {"host": host, "port": port, "allow_anonymous": anonymous or None}
    keys = dict(settings.http) | {key: value for key, value in flags.items() if value is not None}
    return settings.model_copy(update={"http": Http.parse(keys)})
