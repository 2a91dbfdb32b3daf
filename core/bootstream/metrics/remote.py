"""Live metrics whose answers the service computes, and sends over HTTP."""

from typing import Any

from bootstream.errors import UnknownMetricError, quoted, suggestion
from bootstream.metrics.base import ConnectedExperiment, ConnectedMetric, Connection
from bootstream.metrics.http_client import HttpClient
from bootstream.metrics.overview import Experiments
from bootstream.questions.registry import QUESTIONS
from bootstream.results import Answer, Result, Scorecard, Status
from bootstream.schema import Query, ScorecardQuery, is_name

# Seconds without a byte from the service. It sends nothing until a whole answer is ready, and the
# largest take minutes. A status is quick, so it gets the same time as a reply from Redis.
_ANSWER_SECONDS, _STATUS_SECONDS = 600, 30


class _Named(Result):
    name: str


class _Names(Result):
    """The part of `GET /v1/metrics` that a list of names needs."""

    metrics: list[_Named]


class RemoteMetric(ConnectedMetric):
    """A metric behind the service. Each question is one request."""

    def __init__(self, client: HttpClient, name: str) -> None:
        self._client, self.name = client, name
        self.definition = self.status().definition

    def status(self) -> Status:
        return self._client.get(f"/v1/metrics/{self.name}", {}, Status, _STATUS_SECONDS)

    def ask(self, question: str, query: Query) -> Answer[Any]:
        path = f"/v1/metrics/{self.name}/{question}"
        return self._client.get(path, _given(query), QUESTIONS[question].answer, _ANSWER_SECONDS)

    def __repr__(self) -> str:
        return f"<live metric {self.name!r} at {self._client.address}>"


class RemoteExperiment(ConnectedExperiment):
    """An experiment behind the service. Raises `UnknownMetricError` if the service has none."""

    def __init__(self, client: HttpClient, name: str) -> None:
        self._client, self.name = client, name
        self.outcomes()

    def ask(self, query: ScorecardQuery) -> Scorecard:
        path = f"/v1/experiments/{self.name}/scorecard"
        return self._client.get(path, _given(query), Scorecard, _ANSWER_SECONDS)

    def outcomes(self) -> list[str]:
        if self.name not in (known := _outcomes(self._client)):
            fix = suggestion(self.name, known) or "; the store holds none yet"
            raise UnknownMetricError(f"no experiment {quoted(self.name)}{fix}")
        return known[self.name]

    def metric(self, outcome: str) -> RemoteMetric:
        return RemoteMetric(self._client, self._metric_name(outcome))

    def __repr__(self) -> str:
        return f"<live experiment {self.name!r} at {self._client.address}>"


class RemoteConnection(Connection):
    """A connection to the service. Raises `UsageError` if the URL or the token is malformed."""

    def __init__(self, url: str, token: str | None) -> None:
        self._client = HttpClient(url, token)

    def metrics(self) -> list[str]:
        listed = self._client.get("/v1/metrics", {}, _Names, _STATUS_SECONDS)
        return [metric.name for metric in listed.metrics]

    def metric(self, name: str) -> RemoteMetric:
        if not is_name(name):  # In a path, such as "revenue/estimate", it could be another route.
            fix = suggestion(name, self.metrics()) or "; the store holds none yet"
            raise UnknownMetricError(f"no metric {quoted(name)}{fix}")
        return RemoteMetric(self._client, name)

    def experiments(self) -> list[str]:
        return list(_outcomes(self._client))

    def experiment(self, name: str) -> RemoteExperiment:
        return RemoteExperiment(self._client, name)

    def close(self) -> None:
        self._client.close()

    def __repr__(self) -> str:
        return f"<connection to {self._client.address}>"


def _given(query: Query) -> dict[str, Any]:
    """What is not sent takes the metric's or the experiment's default, as it does on a store."""
    return query.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def _outcomes(client: HttpClient) -> dict[str, list[str]]:
    listed = client.get("/v1/experiments", {}, Experiments, _STATUS_SECONDS)
    return {experiment.name: experiment.outcomes for experiment in listed.experiments}
