"""The functions and operators whose arguments have fixed types, as SQL for Polars.

Only what is listed here or in `compiler` is accepted. So no function can look at another event,
and a stored expression keeps its meaning when Polars gains functions.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from sqlglot import exp

from bootstream.errors import quoted
from bootstream.schema.expressions.builder import Term, constant, per_row
from bootstream.schema.expressions.program import Type

Parameter = Type | Literal["fixed text", "fixed integer"]
"""A fixed argument must be a constant, as Polars would fail a whole batch for one bad value."""


class Function(NamedTuple):
    """Its result is null if an argument is."""

    result: Type
    sql: str | Callable[..., str]
    """A template, or a function that may raise `ValueError`. Both take the arguments in order."""
    parameters: Mapping[str, Parameter]
    """By sqlglot's name for each."""
    optional: int = 0
    """How many of the last parameters may be left out."""
    may_fail: bool = False
    """Whether its result may be infinite, or not a number."""


def _round(number: Term, places: int = 0) -> str:
    """Polars' own rounds a half to the even side, and takes no negative places."""
    if abs(places) > 15:  # a double has no more digits
        raise ValueError("ROUND takes from -15 to 15 places")
    power, size = constant(10.0 ** abs(places)).sql, f"ABS({number.sql})"
    up, down = (f"* {power}", f"/ {per_row(power)}")[:: 1 if places >= 0 else -1]
    # The double for 1.005 lies just under it, so a half is allowed that much error.
    whole = f"FLOOR({size} {up} + (5e-1 + LEAST({size} {up} * 4.5e-16, 1e-2)))"
    rounded = f"SIGN({number.sql}) * {whole} {down} + 0e0"
    return f"CASE WHEN {size} {up} >= {2.0**52:.15e} THEN {number.sql} ELSE {rounded} END"


def _log(base: Term, number: Term | None = None) -> str:
    if number is None:
        raise ValueError("LOG has another base in each database; write LN, LOG10 or LOG(base, x)")
    # The second term has no value for a base of zero, where the first would be zero.
    log = f"(LN({number.sql}) / {per_row(f'LN({base.sql})')} + 0e0 * LN({base.sql}))"
    # That quotient is just under 3 for 1000 and the base 10.
    is_power = f"POW({per_row(base.sql)}, ROUND({log})) = {number.sql}"
    return f"CASE WHEN {is_power} THEN ROUND({log}) ELSE {log} END"


def _substring(text: Term, start: int, length: int | None = None) -> str:
    if start < 1 or (length or 0) < 0:
        raise ValueError("SUBSTR counts from 1, and takes no negative length; see RIGHT")
    return f"SUBSTR({text.sql}, {start}{'' if length is None else f', {length}'})"


def _trim(text: Term, letters: str | None = None, side: str = "BOTH") -> str:
    sql, more = text.sql, "" if letters is None else f", {_text(letters)}"
    for function in {"LEADING": ["LTRIM"], "TRAILING": ["RTRIM"]}.get(side, ["LTRIM", "RTRIM"]):
        sql = f"{function}({sql}{more})"
    return sql


def _matches(text: Term, pattern: str, flags: str = "") -> str:
    pattern = f"(?{flags}){pattern}" if flags else pattern
    _groups_in(pattern)
    return f"REGEXP_LIKE({text.sql}, {_text(pattern)})"


def _like(text: Term, pattern: str, flags: str = "") -> str:
    """Polars' own has no escape. Here a backslash makes the next character stand for itself."""
    wildcards = {"%": ".*", "_": "."}
    parts = re.findall(r"\\?.", pattern, re.DOTALL)
    regex = "".join(wildcards.get(part) or f"\\x{{{ord(part[-1]):x}}}" for part in parts)
    return _matches(text, f"^{regex}$", f"s{flags}")


def _extract(text: Term, pattern: str, group: int | None = None) -> str:
    groups = _groups_in(pattern)
    group = min(groups, 1) if group is None else group
    if not 0 <= group <= groups:
        raise ValueError(f"the pattern {quoted(pattern)} has no group {group}")
    return f"NULLIF(REGEXP_EXTRACT({text.sql}, {_text(pattern)}, {group}), '')"


def _replace_matches(text: Term, pattern: str, new: str, flags: str = "") -> str:
    pattern = f"(?{flags.replace('g', '')}){pattern}" if flags.strip("g") else pattern
    _groups_in(pattern)
    return f"REGEXP_REPLACE({text.sql}, {_text(pattern)}, {_text(new)}, 'g')"


def _groups_in(pattern: str) -> int:
    """Raises `ValueError` if Polars cannot use the pattern."""
    import polars as pl  # late, as reading settings does not otherwise need it

    try:
        found = pl.Series([""]).str.extract_groups(f"(?<whole>){pattern}")
        pl.Series([""]).str.contains(pattern)
    except pl.exceptions.PolarsError as error:
        causes = [line[7:] for line in str(error).splitlines() if line.startswith("error: ")]
        cause = f" ({causes[0]})" if causes else ""
        raise ValueError(f"{quoted(pattern)} is not a valid regular expression{cause}") from None
    return len(found.struct.fields) - 1


def _text(value: str) -> str:
    return constant(value).sql


_NUMBER: dict[str, Parameter] = {"this": "number"}
_NUMBERS: dict[str, Parameter] = {"this": "number", "expression": "number"}
_TEXT: dict[str, Parameter] = {"this": "text"}
_TEXTS: dict[str, Parameter] = {"this": "text", "expression": "text"}
_PATTERN: dict[str, Parameter] = {"this": "text", "expression": "fixed text"}
_COUNT: dict[str, Parameter] = {"this": "text", "expression": "fixed integer"}

FUNCTIONS: dict[Any, Function] = {
    exp.Neg: Function("number", "0e0 - {0}", _NUMBER),
    exp.Mul: Function("number", "{0} * {1}", _NUMBERS, may_fail=True),
    exp.Div: Function("number", "{0} / " + per_row("{1}"), _NUMBERS, may_fail=True),
    exp.Mod: Function("number", "{0} % " + per_row("{1}"), _NUMBERS, may_fail=True),
    exp.Pow: Function("number", f"POW({{0}}, {per_row('{1}')})", _NUMBERS, may_fail=True),
    exp.Abs: Function("number", "ABS({0})", _NUMBER),
    exp.Sign: Function("number", "SIGN({0})", _NUMBER),
    exp.Floor: Function("number", "FLOOR({0})", _NUMBER),
    exp.Ceil: Function("number", "CEIL({0})", _NUMBER),
    exp.Round: Function("number", _round, _NUMBER | {"decimals": "fixed integer"}, 1),
    exp.Sqrt: Function("number", "SQRT({0})", _NUMBER, may_fail=True),
    exp.Exp: Function("number", "EXP({0})", _NUMBER, may_fail=True),
    exp.Ln: Function("number", "LN({0})", _NUMBER, may_fail=True),
    exp.Log: Function("number", _log, _NUMBERS, 1, may_fail=True),
    "LOG1P": Function("number", "LOG1P({0})", _NUMBER, may_fail=True),
    exp.Not: Function("boolean", "NOT {0}", {"this": "boolean"}),
    exp.DPipe: Function("text", "{0} || {1}", _TEXTS),
    exp.Lower: Function("text", "LOWER({0})", _TEXT),
    exp.Upper: Function("text", "UPPER({0})", _TEXT),
    exp.Length: Function("number", "CAST(LENGTH({0}) AS DOUBLE)", _TEXT),
    exp.Trim: Function("text", _trim, _PATTERN | {"position": "fixed text"}, 2),
    exp.Left: Function("text", "LEFT({0}, {1})", _COUNT),
    exp.Right: Function("text", "RIGHT({0}, {1})", _COUNT),
    exp.Substring: Function(
        "text", _substring, _TEXT | {"start": "fixed integer", "length": "fixed integer"}, 1
    ),
    exp.Replace: Function(
        "text", "REPLACE({0}, {1}, {2})", _PATTERN | {"replacement": "fixed text"}
    ),
    exp.SplitPart: Function(
        "text",
        "NULLIF(SPLIT_PART({0}, {1}, {2}), '')",
        _TEXT | {"delimiter": "fixed text", "part_index": "fixed integer"},
    ),
    exp.StrPosition: Function(
        "number", "CAST(STRPOS({0}, {1}) AS DOUBLE)", _TEXT | {"substr": "fixed text"}
    ),
    exp.StartsWith: Function("boolean", "STARTS_WITH({0}, {1})", _TEXTS),
    exp.EndsWith: Function("boolean", "ENDS_WITH({0}, {1})", _TEXTS),
    exp.Like: Function("boolean", _like, _PATTERN),
    exp.ILike: Function("boolean", lambda text, pattern: _like(text, pattern, "i"), _PATTERN),
    exp.RegexpLike: Function("boolean", _matches, _PATTERN | {"flag": "fixed text"}, 1),
    exp.RegexpILike: Function("boolean", lambda text, p: _matches(text, p, "i"), _PATTERN),
    exp.RegexpExtract: Function("text", _extract, _PATTERN | {"position": "fixed integer"}, 1),
    exp.RegexpReplace: Function(
        "text",
        _replace_matches,
        _PATTERN | {"replacement": "fixed text", "modifiers": "fixed text"},
        1,
    ),
}
"""By the class of sqlglot's node, or by name if it has none."""

NAMES = [
    "ABS", "CAST", "CEIL", "COALESCE", "CONCAT", "ENDS_WITH", "EXP", "EXTRACT", "FLOOR", "GREATEST",
    "IF", "LEAST", "LEFT", "LENGTH", "LN", "LOG", "LOG10", "LOG1P", "LOG2", "LOWER", "LTRIM", "MOD",
    "NULLIF", "POWER", "REGEXP_EXTRACT", "REGEXP_LIKE", "REGEXP_REPLACE", "REPLACE", "RIGHT",
    "ROUND", "RTRIM", "SIGN", "SPLIT_PART", "SQRT", "STARTS_WITH", "STRPOS", "SUBSTR", "TRIM",
    "TRY_CAST", "UPPER",
]  # fmt: skip
"""Every function that an expression may use, to suggest in place of another."""
