"""Strict parsing of query strings: a misspelt `last` must not give an answer for all time."""

from collections.abc import Mapping
from typing import Any

from fastapi import Request

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.questions.parameters import Parameter


def read_query(request: Request, known: Mapping[str, Parameter]) -> dict[str, Any]:
    """The parameters as text. Raises `UsageError` for one that is unknown or wrongly repeated."""
    given: dict[str, Any] = {}
    for name in request.query_params:
        if name not in known:
            fix = suggestion(name, known) or "; this route takes none"
            raise UsageError(f"unknown parameter {quoted(name)}{fix}")
        values = request.query_params.getlist(name)
        if len(values) > 1 and not known[name].repeats:
            raise UsageError(f"{name} is given {len(values)} times; give it once")
        given[name] = values if known[name].repeats else values[0]
    return given


async def no_parameters(request: Request) -> None:
    """A route dependency that rejects any query parameter."""
    read_query(request, {})


def openapi_parameters(known: Mapping[str, Parameter]) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    return {
        "parameters": [
            {"name": name, "in": "query", "description": one.description, "schema": one.schema}
            for name, one in known.items()
        ]
    }
