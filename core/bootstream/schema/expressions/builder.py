"""Collecting a program's steps, as the compiler asks for columns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from bootstream.errors import quoted
from bootstream.schema.expressions.program import FAILED, ZEROS, Cause, Compute, Read, Type
from bootstream.schema.groups import as_text, composed
from bootstream.schema.numbers import MAX_MAGNITUDE

# Longer SQL gets a column of its own. An operand may be written twice, so without this the text
# could double at each level. Shorter would mean more passes over the batch.
_MAX_INLINE = 160

_SQL_TYPES = {"number": "DOUBLE", "boolean": "BOOLEAN", "time": "TIMESTAMP"}
_PROBLEMS = {
    "number": "is not a number",
    "boolean": "is neither true nor false",
    "time": "is not a time",
    "number or time": "is neither a number nor a time",
}

Constant = str | float | bool


@dataclass(frozen=True)
class Term:
    """A compiled part of an expression. Where it has failed, its value means nothing."""

    sql: str
    type: Type
    failures: tuple[str, ...] = ()
    """SQL that gives the index of a `Cause`, or null. The first that is not null applies."""
    inputs: frozenset[str] = frozenset()
    constant: Constant | None = None

    @property
    def failure(self) -> str:
        if len(self.failures) > 1:
            return f"COALESCE({', '.join(self.failures)})"
        return self.failures[0] if self.failures else "CAST(NULL AS INT)"


def constant(value: Constant) -> Term:
    """Raises `ValueError` for a number that is too large."""
    if isinstance(value, bool):
        return Term(str(value).upper(), "boolean", constant=value)
    if isinstance(value, str):
        return Term("'" + value.replace("'", "''") + "'", "text", constant=value)
    if not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f"the number {value:g} is past the limit of {MAX_MAGNITUDE:g}")
    # With no exponent it would be a decimal, which has few places and raises on division by zero.
    sql = repr(value) if "e" in repr(value) else f"{value!r}e0"
    return Term(f"({sql})" if math.copysign(1, value) < 0 else sql, "number", constant=value)


def per_row(sql: str) -> str:
    """A number as a whole column, for a divisor or an exponent.

    With a constant there, Polars takes short cuts that round differently:
    700 / 1000 would be above 0.7.
    """
    return f"({sql} + {ZEROS})"


def null(kind: Type) -> Term:
    return Term(f"CAST(NULL AS {_SQL_TYPES.get(kind, 'VARCHAR')})", kind)


class Builder:
    """The steps so far. Asking twice for the same column adds it once."""

    def __init__(self) -> None:
        self.steps: list[Read | Compute] = []
        self.failure_steps: list[Compute] = []
        self.causes: list[Cause] = []
        self._columns: dict[object, str] = {}

    def read(self, source: str | Term, kind: Type) -> Term:
        """A field of the event, or a term, read as a type."""
        if isinstance(source, Term):
            key, path = (self.column(source.sql), False, kind), None
            failures, inputs = source.failures, source.inputs
        else:
            key, path, failures, inputs = (source, True, kind), source, (), frozenset([source])
        if key not in self._columns:
            self.steps.append(Read(self._new_column(key), *key))
        column = self._columns[key]
        if kind != "presence":
            problem = _PROBLEMS.get(kind, "is a list, an object, or a number that has lost digits")
            subject = "a computed value" if path is None else quoted(path)
            failures += (self._failure(Cause(column + FAILED, f"{subject} {problem}", path)),)
        return Term(column, kind, failures, inputs)

    def convert(self, term: Term, kind: Type) -> Term:
        """The term as another type. Raises `ValueError` if it is a constant that is not one."""
        value = term.constant
        if term.type == kind or (term.type, kind) == ("name", "text"):
            return replace(term, type=kind)
        if value is not None and kind in ("text", "name"):
            if (text := as_text(value)) is None:
                return null(kind)
            return replace(constant(composed(text) if kind == "name" else text), type=kind)
        if value is not None and kind == "number":
            try:
                return constant(float(value))
            except ValueError:
                raise ValueError(
                    f"the text {quoted(value)} is used as a number; a field's name takes double "
                    "quotes or none, and text is joined with ||"
                ) from None
        if (term.type, kind) == ("boolean", "number"):
            return self.apply(f"CAST({term.sql} AS DOUBLE)", kind, [term])
        if term.type == "time" and kind in ("number", "boolean"):
            raise ValueError(
                "a time is used as a number; subtract another time, or use EXTRACT(EPOCH FROM …)"
            )
        return self.read(term, kind)

    def apply(
        self, sql: str, kind: Type, operands: Iterable[Term], failure: str | None = None
    ) -> Term:
        """The result of an operation. It fails if an operand does, or else as `failure` says."""
        operands = list(operands)
        failures = tuple(dict.fromkeys(each for term in operands for each in term.failures))
        if failures and failure is not None:
            failures = (self.failure_column(failure),)
        inputs = frozenset[str]().union(*(term.inputs for term in operands))
        return Term(
            self.column(sql) if len(sql) > _MAX_INLINE else f"({sql})", kind, failures, inputs
        )

    def fail_where(self, term: Term, condition: str, problem: str) -> Term:
        """The same term, which also fails where the condition holds."""
        failure = self._failure(Cause(self.column(condition), problem))
        return replace(term, failures=(*term.failures, failure))

    def null_on_failure(self, term: Term) -> Term:
        """A term that is null where the given one fails."""
        if not term.failures:
            return term
        self.steps += [step for step in self.failure_steps if step not in self.steps]
        sql = f"CASE WHEN {term.failure} IS NULL THEN {term.sql} END"
        return replace(self.apply(sql, term.type, [term]), failures=())

    def column(self, sql: str) -> str:
        """The name of a column with this value."""
        if sql not in self._columns and sql not in self._columns.values():
            self.steps.append(Compute(self._new_column(sql), sql))
        return self._columns.get(sql, sql)

    def failure_column(self, sql: str) -> str:
        key = Cause, sql
        if key not in self._columns:
            self.failure_steps.append(Compute(self._new_column(key), sql))
        return self._columns[key]

    def _new_column(self, key: object) -> str:
        return self._columns.setdefault(key, f"c{len(self._columns)}")

    def _failure(self, cause: Cause) -> str:
        if cause not in self.causes:
            self.causes.append(cause)
        return f"CASE WHEN {cause.column} THEN {self.causes.index(cause)} END"
