"""An answer in pages: one or more answers that differ only in their rows."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from bootstream.results import export
from bootstream.results.answer import Answer

A = TypeVar("A", bound=Answer[Any])


def joined(pages: Iterable[A]) -> A:
    """The whole answer."""
    first, *others = pages
    for page in others:
        first.results.extend(page.results)
    return first


def as_json(pages: Iterable[Answer[Any]]) -> Iterator[bytes]:
    """The JSON of the whole answer, in pieces."""
    others = iter(pages)
    first = next(others)
    start, field, end = _json(first.model_copy(update={"results": []})).partition(b'"results":[')
    yield _json(first)[: -len(end)]
    for page in others:
        yield b"," + _json(page)[len(start + field) : -len(end)]
    yield end


def as_csv(pages: Iterable[Answer[Any]], table: str) -> Iterator[bytes]:
    """The CSV of the whole answer, in pieces."""
    for number, page in enumerate(pages):
        yield export.to_csv(page._records(table), header=number == 0).encode()


def _json(answer: Answer[Any]) -> bytes:
    return answer.model_dump_json().encode()
