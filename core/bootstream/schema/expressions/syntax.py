"""Parsing an expression in PostgreSQL's syntax, and refusing what looks beyond one event."""

import re
from contextlib import suppress
from itertools import accumulate
from typing import Any

import sqlglot
from sqlglot import ErrorLevel, TokenType, exp
from sqlglot.errors import ParseError, SqlglotError

from bootstream.errors import quoted
from bootstream.schema.expressions.program import MAX_LENGTH, MAX_NESTING

Node = Any
"""A node of sqlglot's syntax tree. The name of their base class differs between its versions."""

DIALECT = "postgres"
TOO_DEEP = (
    f"it is nested over the limit of {MAX_NESTING} levels, where each operator, function and "
    "bracket is one, also in the fields that it uses; simplify it, as with IN for a chain of OR"
)

# A path is put in quotes, so that it means what it does in any other key. SQL counts from 1.
_PATH = re.compile(
    r"""'[^']*'|"[^"]*"|--.*|(?<![\w."])(?P<path>(?:[^\W\d]\w*|\$(?=\.))(?:\.\w+|\[[^\]"]*\])+)"""
)
# The parser backtracks, and for some nested calls its work doubles at each level.
_MAX_NODES = 10 * MAX_LENGTH
_ONE_EVENT = "a result must depend on its event alone"
_CLOCKS = {"CLOCK_TIMESTAMP", "STATEMENT_TIMESTAMP", "TRANSACTION_TIMESTAMP", "TIMEOFDAY", "AGE"}
_REFUSED = {
    (exp.Subquery, exp.Select, exp.Exists): "a subquery",
    (exp.Window,): "a window",
    (exp.AggFunc,): "an aggregate",
    (exp.UDTF, exp.ReadCSV, exp.GenerateSeries): "a table function",
    (exp.CurrentTimestamp, exp.CurrentDate, exp.CurrentTime): "the current time",
    (exp.Rand, exp.Uuid): "a random value",
}


def parse(text: str) -> Node:
    """The syntax tree. Raises `ValueError`."""
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}; "
            "move a part to a field of its own"
        )
    if not text.strip():
        raise ValueError('it is empty; write SQL, such as "status >= 500"')
    with_quotes = _PATH.sub(lambda found: f'"{found[0]}"' if found["path"] else found[0], text)
    try:
        _check_brackets(with_quotes)
        tree = sqlglot.parse_one(
            with_quotes, read=DIALECT, into=exp.Condition, max_nodes=_MAX_NODES
        )
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    except (SqlglotError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise ValueError(_syntax_error(error)) from None
    if isinstance(tree, exp.Block):
        raise ValueError("it has a semicolon, but must be one SQL expression")
    for node in tree.walk():
        _check_scope(node)
    return tree


def _check_brackets(text: str) -> None:
    """Before parsing, which would run out of stack and report a syntax error."""
    steps = {TokenType.L_PAREN: 1, TokenType.R_PAREN: -1}
    tokens = sqlglot.tokenize(text, DIALECT)
    if max(accumulate(steps.get(each.token_type, 0) for each in tokens), default=0) > MAX_NESTING:
        raise RecursionError


def _syntax_error(error: Exception) -> str:
    if not isinstance(error, ParseError):
        return "it is not valid SQL; check its quotes, and each function's arguments"
    near = next((each["highlight"] for each in error.errors if each.get("highlight")), None)
    return (
        f"it is not one SQL expression{f' (see near {quoted(near)})' if near else ''}; text goes "
        "in single quotes, and a field's name in double quotes if it has spaces or is a keyword"
    )


def _check_scope(node: Node) -> None:
    name = function_name(node)
    found = next((what for kinds, what in _REFUSED.items() if isinstance(node, kinds)), None)
    if name in _CLOCKS:
        found = "the current time"
    elif name.startswith("READ_") or name in ("UNNEST", "EXPLODE"):
        found = "a table function"
    if found:
        fix = "; to limit a value, use LEAST or GREATEST" if name in ("MIN", "MAX") else ""
        raise ValueError(f"{shown(node)} is {found}, but {_ONE_EVENT}{fix}")


def function_name(node: Node) -> str:
    """In upper case. It is empty if the node is no function."""
    if isinstance(node, exp.Anonymous):
        return node.name.upper()
    return str(node.sql_name()) if isinstance(node, exp.Func) else ""


def shown(node: Node) -> str:
    """A part of an expression, for a message."""
    return quoted(node.sql(DIALECT, unsupported_level=ErrorLevel.IGNORE))


def path_of(node: Node) -> str | None:
    """The field that a node names, if it names one."""
    if isinstance(node, exp.Column) and all(isinstance(p, exp.Identifier) for p in node.parts):
        return ".".join(part.name for part in node.parts) or None
    return None


def in_sql(path: str) -> str:
    """A field as an expression names it: in double quotes, if it needs them."""
    with suppress(ValueError):
        if path_of(parse(path)) == path:
            return path
    return '"' + path.replace('"', '""') + '"'


def canonical(tree: Node) -> str:
    """One spelling for expressions that differ only in spaces, quotes, comments and case."""
    # In sqlglot's own dialect, as PostgreSQL's writes TRY_CAST as CAST.
    return str(tree.sql(identify=True, comments=False, unsupported_level=ErrorLevel.IGNORE))
