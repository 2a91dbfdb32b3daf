"""The type of each part of an expression, decided from the expression alone.

A field of an event has no type of its own, since one column may hold 500 and "500". It is read as
what stands around it requires. So no result depends on the other events of a batch.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from sqlglot import exp

from bootstream.schema.expressions.functions import FUNCTIONS
from bootstream.schema.expressions.program import MAX_NESTING, Type
from bootstream.schema.expressions.syntax import TOO_DEEP, Node, function_name, path_of, shown
from bootstream.schema.numbers import EXACT_BELOW

_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_CASTS: dict[Type, set[str]] = {
    "number": {"DOUBLE", "FLOAT", "DECIMAL", "INT", "BIGINT", "SMALLINT"},
    "text": {"TEXT", "VARCHAR"},
    "boolean": {"BOOLEAN"},
    "time": {"TIMESTAMP", "TIMESTAMPTZ", "DATETIME", "DATE"},
}
_Span = Literal["interval", "difference"] | None
"""A number may come from an INTERVAL, in seconds, or from two fields of unknown types."""


class Types:
    """Of the expressions of one metric. Raises `ValueError` if they are circular or too deep."""

    def __init__(self, trees: Mapping[str, Node]) -> None:
        self._trees = trees
        self._owners = {id(node): name for name, tree in trees.items() for node in tree.walk()}
        self._types: dict[int, Type | None] = {}
        self._heights: dict[int, int] = {}
        self._spans: dict[int, _Span] = {}
        self._meet_intervals: set[int] = set()

    def derived(self, node: Node) -> str | None:
        """The derived field that a node names. In its own expression, a name is the event's."""
        path = path_of(node)
        return path if path in self._trees and path != self._owners[id(node)] else None

    def check_nesting(self, node: Node, above: Sequence[str], depth: int = 0) -> int:
        """Returns the number of levels from this node down. `above` are the fields it is within."""
        if id(node) not in self._heights:
            if depth > MAX_NESTING:
                raise ValueError(TOO_DEEP)
            if name := self.derived(node):
                if name in above:
                    raise ValueError(f"it is defined by itself: {' → '.join([*above, name])}")
                below, above = [self._trees[name]], [*above, name]
            else:
                below = [] if path_of(node) else list(node.iter_expressions())
            heights = [self.check_nesting(each, above, depth + 1) for each in below]
            self._heights[id(node)] = 1 + max(heights, default=-1)
        if depth + self._heights[id(node)] > MAX_NESTING:
            raise ValueError(TOO_DEEP)
        return self._heights[id(node)]

    def of(self, node: Node) -> Type | None:
        """None if it can be read as any type."""
        if id(node) not in self._types:
            self._types[id(node)] = self._find(node)
        return self._types[id(node)]

    def to_compare(self, nodes: Sequence[Node], *, ordered: bool) -> Type:
        """The type in which these are compared: for order, or else for equality."""
        kinds = set(map(self.of, nodes))
        texts = [node.name for node in nodes if node.is_string]
        computed = {self.of(node) for node in nodes if not node.is_string}
        if "time" in kinds:
            return "time"
        if not ordered:
            if "number" in kinds and all(map(_NUMBER.fullmatch, texts)):
                return "number"
            return "boolean" if kinds - {None} == {"boolean"} else "name"
        if computed & {"number", "boolean"} or any(node.is_number for node in nodes):
            return "number"
        if "text" in computed:
            return "text"
        if not texts:
            return "number or time"
        if all(map(_DATE.match, texts)):
            return "time"
        return "number" if all(map(_NUMBER.fullmatch, texts)) else "text"

    def _find(self, node: Node) -> Type | None:
        if name := self.derived(node):
            return self.of(self._trees[name])
        if isinstance(node, exp.Column | exp.Null):
            return None
        if isinstance(node, exp.Literal):
            # So long a number may be an id, which a double would confuse with its neighbours.
            is_id = node.name.isdecimal() and float(node.name) >= EXACT_BELOW
            return "text" if node.is_string else None if is_id else "number"
        if isinstance(node, exp.Cast):
            return cast_type(node)
        if isinstance(node, exp.Least | exp.Greatest):
            kinds = set(map(self.of, branches(node)))
            return "time" if "time" in kinds else None if kinds == {None} else "number"
        if options := branches(node):
            return next(filter(None, map(self.of, options)), None)
        if isinstance(node, exp.Add | exp.Sub):
            return "time" if self.moved_time(node) else "number"
        if function := FUNCTIONS.get(type(node)) or FUNCTIONS.get(function_name(node)):
            return function.result
        if isinstance(node, exp.Boolean | exp.Predicate | exp.Connector):
            return "boolean"
        return "text" if isinstance(node, exp.Concat) else "number"

    def moved_time(self, node: Node) -> tuple[Node, Node] | None:
        """The time and the seconds, if a sum or a difference moves a time."""
        pairs = [(node.this, node.expression), (node.expression, node.this)]
        for time, seconds in pairs[: 2 if isinstance(node, exp.Add) else 1]:
            is_interval = self._span(seconds) == "interval"
            is_time = self.of(time) == "time" or (is_interval and self.of(time) is None)
            if is_time and self.of(seconds) == "number":
                date = time.unnest()
                if isinstance(date, exp.Cast) and date.is_type("date") and not is_interval:
                    raise ValueError(
                        f"{shown(node)} has no unit; write one, as in INTERVAL '1 day'"
                    )
                return time, seconds
        return None

    def meets_interval(self, difference: Node) -> bool:
        """Whether a difference of two fields is used with an INTERVAL, and so is one of times."""
        return id(difference) in self._meet_intervals

    def note_intervals(self, node: Node) -> None:
        """Work out `meets_interval` for the operands of a node, before they are compiled."""
        operands = branches(node) or list(node.iter_expressions())
        if "interval" not in map(self._span, operands):
            return
        while operands:
            if self._span(each := operands.pop()) != "difference":
                continue
            if name := self.derived(each):
                raise ValueError(
                    f"{shown(each)} is used with an INTERVAL, but may not be in seconds; "
                    f"define {name} as EXTRACT(EPOCH FROM later - earlier)"
                )
            self._meet_intervals.add(id(each))
            operands += _scaled(each)

    def _span(self, node: Node) -> _Span:
        if id(node) not in self._spans:
            self._spans[id(node)] = self._find_span(node)
        return self._spans[id(node)]

    def _find_span(self, node: Node) -> _Span:
        if name := self.derived(node):
            return self._span(self._trees[name])
        if isinstance(node, exp.Interval):
            return "interval"
        if isinstance(node, exp.Sub) and not (self.of(node.this) or self.of(node.expression)):
            return "difference"
        spans = set(map(self._span, _scaled(node)))
        if "interval" in spans:
            return "interval" if self.of(node) == "number" else None
        return "difference" if "difference" in spans else None


def _scaled(node: Node) -> list[Node]:
    """The parts whose unit a node's value has."""
    if isinstance(node, exp.Add | exp.Sub | exp.Mul):
        return [node.this, node.expression]
    return [node.this] if isinstance(node, exp.Div | exp.Neg | exp.Abs) else branches(node)


def branches(node: Node) -> list[Node]:
    """The parts of which a node's value is one, unchanged."""
    if isinstance(node, exp.Coalesce | exp.Least | exp.Greatest):
        return [node.this, *node.expressions]
    if isinstance(node, exp.Paren | exp.Nullif):
        return [node.this]
    if isinstance(node, exp.Case | exp.If):
        options = node.args.get("ifs") or [node]
        otherwise = node.args.get("default") or node.args.get("false")
        return [each.args["true"] for each in options] + [otherwise] * bool(otherwise)
    return []


def cast_type(node: Node) -> Type:
    """Raises `ValueError` for a type that is not supported."""
    name = node.to.this.name
    for kind, names in _CASTS.items():
        if name in names and not node.to.expressions:
            return kind
    raise ValueError(
        f"there is no cast to {shown(node.to)}; "
        "use DOUBLE, BIGINT, TEXT, BOOLEAN, TIMESTAMP or DATE"
    )
