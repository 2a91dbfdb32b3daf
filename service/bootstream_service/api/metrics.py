"""The routes that read: the lists of metrics and experiments, a status, and each question."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Depends, Request, Response
from pydantic import create_model

from bootstream.errors import UsageError, quoted
from bootstream.metrics.live import LiveExperiment, LiveMetric
from bootstream.metrics.overview import Experiments, Overview, experiments, overview
from bootstream.questions.parameters import Parameter, chosen_table, parameters, table_parameter
from bootstream.questions.registry import QUESTIONS, SCORECARD, Question
from bootstream.results import Answer, Status
from bootstream.results.pages import as_csv, as_json
from bootstream.schema import Query
from bootstream.store import Store
from bootstream_service.api.large_body import respond
from bootstream_service.api.problems import problem_responses
from bootstream_service.api.query_string import no_parameters, openapi_parameters, read_query

# A choice: more threads make fewer requests wait, but hold more sums in memory at once.
_QUESTION_THREADS = 8
_FORMAT = Parameter(
    "format", "The format of the answer.", {"enum": ["json", "csv"], "default": "json"}
)


def router(store: Store) -> APIRouter:
    """The `GET` routes of metrics and of experiments. The caller adds the token check."""
    routes = APIRouter(responses=problem_responses(400, 401, 404, 503))

    @routes.get("/v1/metrics", operation_id="metrics", dependencies=[Depends(no_parameters)])
    def list_metrics() -> Overview:
        """Every metric in the store, with its status."""
        return overview(store)

    @routes.get("/v1/metrics/{name}", operation_id="status", dependencies=[Depends(no_parameters)])
    def status(name: str) -> Status:
        """A metric's definition, the events counted and rejected, and its consumers' lag."""
        return store.status(name)

    @routes.get(
        "/v1/experiments", operation_id="experiments", dependencies=[Depends(no_parameters)]
    )
    def list_experiments() -> Experiments:
        """Every experiment in the store, with the names of its outcomes."""
        return experiments(store)

    def ask_metric(question: str, name: str, query: Query) -> Iterable[Answer[Any]]:
        return LiveMetric(store, name).ask_in_pages(question, query)

    def ask_experiment(name: str, query: Any) -> Iterable[Answer[Any]]:
        return [LiveExperiment(store, name).ask(query)]

    # Questions have their own threads, so that many at once cannot delay probes or events.
    threads = CapacityLimiter(_QUESTION_THREADS)
    for question in QUESTIONS.values():
        _add_question(routes, "/v1/metrics", question, partial(ask_metric, question.name), threads)
    _add_question(routes, "/v1/experiments", SCORECARD, ask_experiment, threads)
    return routes


def _add_question(
    routes: APIRouter,
    prefix: str,
    question: Question,
    pages_of: Callable[[str, Query], Iterable[Answer[Any]]],
    threads: CapacityLimiter,
) -> None:
    known = parameters(question.query) | {_FORMAT.name: _FORMAT} | table_parameter(question)

    async def ask(name: str, request: Request) -> Response:
        return await to_thread.run_sync(reply, name, request, limiter=threads)

    def reply(name: str, request: Request) -> Response:
        given = read_query(request, known)
        wants_csv = request.headers.get("accept", "").startswith("text/csv")
        form = given.pop("format", "csv" if wants_csv else "json")
        if form not in _FORMAT.schema["enum"]:
            raise UsageError(f'no format {quoted(form)}; choose "json" or "csv"')
        table = chosen_table(question, given.pop("table", None), as_csv=form == "csv")
        pages = pages_of(name, question.query.parse(given))
        if form == "json":
            return respond(as_json(pages), "application/json", {})
        # Only a valid name gets this far, and every valid name is safe in a header.
        saved_as = {"Content-Disposition": f'attachment; filename="{name}-{question.name}.csv"'}
        return respond(as_csv(pages, table), "text/csv", saved_as)

    routes.add_api_route(
        f"{prefix}/{{name}}/{question.name}",
        ask,
        operation_id=question.name,
        summary=question.summary,
        # Clients that are generated from the OpenAPI spec use this as a class name.
        response_model=create_model(f"{question.name.title()}Answer", __base__=question.answer),
        responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
        openapi_extra=openapi_parameters(known),
    )
