"""The type of each part of an expression, decided from the expression alone.

A field of an event has no type of its own, since one column may hold 500 and "500". It is read as
what stands around it requires. So no result depends on the other events of a batch.
"""

import re
from collections.abc import Mapping, Sequence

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


class Types:
    """Of the expressions of one metric. Raises `ValueError` if they are circular or too deep."""

    def __init__(self, trees: Mapping[str, Node]) -> None:
        self._trees = trees
        self._owners = {id(node): name for name, tree in trees.items() for node in tree.walk()}
        self._types: dict[int, Type | None] = {}
        self._heights: dict[int, int] = {}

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
            is_interval = isinstance(seconds.unnest(), exp.Interval)
            is_time = self.of(time) == "time" or (is_interval and self.of(time) is None)
            if is_time and self.of(seconds) == "number":
                return time, seconds
        return None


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
