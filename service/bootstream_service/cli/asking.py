"""What the commands that ask share: reaching a live store, and printing JSON or CSV."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bootstream.errors import UsageError
from bootstream.questions.parameters import Parameter, parameters, table_parameter
from bootstream.questions.registry import Question
from bootstream.results import Answer
from bootstream.schema import Query
from bootstream_service.cli.flags import switch
from bootstream_service.runtime.logs import escape_controls, escape_json_controls

if TYPE_CHECKING:
    from bootstream.metrics.base import Connection

AsCsv = Annotated[bool, switch("--csv", "Print CSV.")]


def question_flags(question: Question) -> list[Parameter]:
    """The question's own parameters, then those that every question has, and `table`."""
    known = sorted(parameters(question.query).values(), key=lambda p: p.name in Query.model_fields)
    return [*known, *table_parameter(question).values()]


def check_form(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise UsageError("give --json or --csv, but not both")


def json_text(answer: Answer[Any]) -> str:
    return escape_json_controls(answer.model_dump_json())


def csv_text(answer: Answer[Any], table: str) -> str:
    """One table as CSV. The answer's warnings belong to no row, and go to standard error."""
    for warning in answer.warnings:
        print(f"warning: {escape_controls(warning.message)}", file=sys.stderr)
    text = answer.to_csv(table=table).removesuffix("\n")
    if not sys.stdout.isatty():
        return text
    return escape_controls(text.replace("\r\n", "\n").removesuffix("\r"))


@contextmanager
def connected(url: str | None, config: Path, if_no_store: UsageError) -> Iterator["Connection"]:
    """Connect to `url`, or else to the settings' store. Raises `if_no_store` with neither."""
    # These are late, as files need no client of Redis or HTTP.
    from bootstream.metrics.connection import connect, is_http_url
    from bootstream.metrics.live import StoreConnection
    from bootstream_service.runtime.stores import has_store_only, open_store

    if url is not None:
        token = os.environ.get("BOOTSTREAM_TOKEN") if is_http_url(url) else None
        with connect(url, token=token) as connection:
            yield connection
    elif config.exists() or has_store_only(config):
        with open_store(config) as store:
            yield StoreConnection(store)
    else:
        raise if_no_store
