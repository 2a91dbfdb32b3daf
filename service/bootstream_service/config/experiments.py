"""What the `[experiments.NAME]` tables add to the settings: a metric for each outcome."""

from collections.abc import Mapping

from bootstream.errors import UsageError, quoted
from bootstream.schema import Definition, ExperimentDefinition, is_name, outcome_metrics
from bootstream_consumers.settings import Source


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


def check_separate(name: str, metric: Definition, sources: Mapping[str, Source]) -> None:
    """Raises `UsageError` if an outcome's two sources are two names for the same events."""
    if len(metric.sources) < 2:
        return
    exposures, own = metric.sources
    if shared := _logs(sources[exposures]) & _logs(sources[own]):
        kind, log, _ = min(shared)
        raise UsageError(
            f"{table_of(name, metric)}.source: {quoted(own)} reads the {kind} {quoted(log)}, as "
            f"the experiment's source {quoted(exposures)} does, so each could get only a part of "
            "it; leave the outcome's source out, and choose its events with filter"
        )


def _logs(source: Source) -> set[tuple[str, str, str | None]]:
    """Each topic or stream that it reads, with each server's address."""
    if source.kind == "kafka":
        return {("topic", topic, server) for topic in source.topic for server in source.servers}
    if source.kind == "redis-stream":
        return {("stream", source.stream, source.redis)}
    return set()
