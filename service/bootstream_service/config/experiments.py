"""What the `[experiments.NAME]` tables add to the settings: a metric for each outcome."""

import re
from collections.abc import Mapping
from urllib.parse import parse_qs

from bootstream.errors import UsageError, quoted
from bootstream.schema import Definition, ExperimentDefinition, is_name, outcome_metrics
from bootstream_consumers.settings import Source

_KAFKA_PORT, _REDIS_PORT = 9092, 6379  # what the clients assume


def with_outcomes(
    metrics: Mapping[str, Definition], experiments: Mapping[str, ExperimentDefinition]
) -> dict[str, Definition]:
    """The metrics, and then every outcome. Raises `UsageError` if one or its name is invalid."""
    found = dict(metrics)
    for experiment, keys in experiments.items():
        try:
            outcomes = outcome_metrics(experiment, keys)
        except UsageError as error:
            joint = "." if str(error).startswith("outcomes.") else ": "
            raise UsageError(f"experiments.{experiment}{joint}{error}") from None
        for name, outcome in outcomes.items():
            place = table_of(name, outcome)
            if not is_name(name):
                raise UsageError(
                    f"{place}: its metric's name, EXPERIMENT.OUTCOME, has {len(name)} characters, "
                    "and the limit is 100; shorten one of the two"
                )
            if name in found:
                raise UsageError(
                    f"{place}: it is the metric {quoted(name)}, and so is "
                    f"[{table_of(name, found[name])}]; rename one of them"
                )
            found[name] = outcome
    return found


def table_of(name: str, metric: Definition) -> str:
    """Where the settings define a metric, such as `experiments.checkout.outcomes.revenue`."""
    if metric.join:
        return f"experiments.{metric.join.name}.outcomes.{metric.value}"
    return f"metrics.{name}"


def check_separate(
    name: str, metric: Definition, sources: Mapping[str, Source], store_url: str | None
) -> None:
    """Raises `UsageError` if an outcome's two sources are two names for the same events.

    It compares addresses and resolves no name, so it misses a server with two host names.
    """
    if len(metric.sources) < 2:
        return
    exposures, own = metric.sources
    if shared := _logs(sources[exposures], store_url) & _logs(sources[own], store_url):
        kind, log, _ = min(shared)
        raise UsageError(
            f"{table_of(name, metric)}.source: {quoted(own)} reads the {kind} {quoted(log)}, as "
            f"the experiment's source {quoted(exposures)} does, so each could get only a part of "
            "it; leave the outcome's source out, and choose its events with filter"
        )


def _logs(source: Source, store_url: str | None) -> set[tuple[str, str, str]]:
    """Each topic or stream that it reads, with each server's address in a canonical form."""
    if source.kind == "kafka":
        servers = [_server(each, _KAFKA_PORT) for each in source.servers]
        return {("topic", topic, server) for topic in source.topic for server in servers}
    if source.kind == "redis-stream":
        return {("stream", source.stream, each) for each in _databases(source.redis or store_url)}
    return set()


def _databases(url: str | None) -> list[str]:
    """Each host of a Redis URL with its path and database, without the scheme and credentials."""
    if url is None:
        return ["embedded"]
    place, _, query = url.strip().partition("://")[2].partition("?")
    hosts, _, path = place.rpartition("@")[2].partition("/")
    database = "/".join([path, *parse_qs(query).get("db", ())]).strip("/")
    database = f"/{database}".removesuffix("/0").rstrip("/")
    return [_server(host, _REDIS_PORT) + database for host in hosts.split(",")]


def _server(address: str, default_port: int) -> str:
    host, *port = re.split(r":(?=\d+$)", address.lower())
    host = host.strip("[]").removesuffix(".")
    if host in ("127.0.0.1", "::1"):
        host = "localhost"
    return f"{host}:{port[0] if port else default_port}"
