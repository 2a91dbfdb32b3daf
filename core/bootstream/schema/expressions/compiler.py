"""From syntax trees to a program.

Each part compiles to SQL for its value and SQL for its failure, so that Polars never raises, and
an event fails alone. As in SQL, a branch that an event does not take cannot fail it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce
from typing import Any

from sqlglot import exp

from bootstream.errors import quoted, suggestion
from bootstream.schema.expressions import times
from bootstream.schema.expressions.builder import Builder, Term, constant, null
from bootstream.schema.expressions.functions import FUNCTIONS, NAMES, Function, Parameter
from bootstream.schema.expressions.program import Output, Program, Type
from bootstream.schema.expressions.syntax import (
    Node,
    canonical,
    function_name,
    parse,
    path_of,
    shown,
)
from bootstream.schema.expressions.type_rules import Types, branches, cast_type
from bootstream.schema.numbers import EXACT_BELOW, MAX_MAGNITUDE

_ORDERS = {exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">="}


@lru_cache(maxsize=256)
def compile_fields(
    fields: tuple[tuple[str, str], ...], wanted: tuple[tuple[str, Type], ...]
) -> Program:
    """The program for the `wanted` fields, each with the type that its role suggests.

    `fields` are names and expressions. Raises `ValueError`, which names the field.
    """
    trees = {}
    for name, text in fields:
        with _naming(name):
            trees[name] = parse(text)
    types = Types(trees)
    for name, tree in trees.items():
        with _naming(name):
            types.check_nesting(tree, [name])
    compiler, outputs = _Compiler(trees, types), {}
    builder = compiler.builder
    for name, hint in wanted:
        with _naming(name):
            term = compiler.field(name, hint)
        failure = builder.failure_column(term.failure) if term.failures else None
        outputs[name] = Output(builder.column(term.sql), failure, term.inputs)
    for name in trees.keys() - compiler.used:  # a mistake in these is reported too
        with _naming(name):
            _Compiler(trees, types).field(name, types.of(trees[name]) or "text")
    return Program(
        tuple(builder.steps),
        tuple(builder.failure_steps),
        tuple(builder.causes),
        outputs,
        frozenset(compiler.optional),
        {name: canonical(trees[name]) for name in sorted(compiler.used)},
    )


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"fields: {quoted(name)}: {error}") from None


class _Compiler:
    def __init__(self, trees: Mapping[str, Node], types: Types) -> None:
        self._trees, self._types, self.builder = trees, types, Builder()
        self._terms: dict[tuple[int, Type], Term] = {}
        self.used: set[str] = set()
        self.optional: set[str] = set()

    def field(self, name: str, hint: Type) -> Term:
        self.used.add(name)
        return self.term(self._trees[name], hint)

    def typed(self, node: Node, kind: Type) -> Term:
        return self.builder.convert(self.term(node, kind), kind)

    def term(self, node: Node, hint: Type) -> Term:
        """In the node's own type. A node that has none, or only passes a value on, takes `hint`."""
        if (key := (id(node), hint)) not in self._terms:
            self._types.note_intervals(node)
            term = self._compile(node, hint)
            self._terms[key] = self._not(term) if node.args.get("negate") else term
        return self._terms[key]

    def _compile(self, node: Node, hint: Type) -> Term:
        if name := self._types.derived(node):
            return self.field(name, hint)
        if path := path_of(node):
            return self.builder.read(path, hint)
        if node.is_number:
            is_id = self._types.of(node) is None and hint in ("text", "name")
            return constant(node.name if is_id else float(node.to_py()))
        # Pos is a unary plus. Not every supported version of sqlglot has that class.
        if isinstance(node, exp.Paren) or type(node).__name__ == "Pos":
            return self.term(node.this, hint)
        if function := FUNCTIONS.get(type(node)) or FUNCTIONS.get(function_name(node)):
            return self._call(node, function)
        for kinds, compile_node in _SPECIAL.items():
            if type(node) in kinds:  # a subclass, such as CONCAT_WS, means something else
                return compile_node(self, node, hint)
        if (name := function_name(node)) and not isinstance(node, exp.Binary):
            raise ValueError(f"there is no function {quoted(name)}{suggestion(name, NAMES)}")
        raise ValueError(f"{shown(node)} is not supported")

    def _call(self, node: Node, function: Function) -> Term:
        keys = list(function.parameters)
        if isinstance(node, exp.Anonymous):
            given = dict(zip([*keys, "more"], node.expressions, strict=False))
        else:
            given = {key: it for key, it in node.args.items() if it and not isinstance(it, bool)}
        if given.keys() - set(keys) or set(keys[: len(keys) - function.optional]) - given.keys():
            raise ValueError(f"{shown(node)} has the wrong number of arguments")
        arguments = [
            self._argument(node, given[key], kind) if key in given else None
            for key, kind in function.parameters.items()
        ]
        while arguments[-1] is None:
            arguments.pop()
        terms = [each for each in arguments if isinstance(each, Term)]
        if isinstance(function.sql, str):
            sql = function.sql.format(*map(_as_sql, arguments))
        else:
            sql = function.sql(*arguments)
        result = self.builder.apply(sql, function.result, terms)
        if isinstance(node, exp.Mod):
            problem = f"{shown(node.this)} is too large for an exact remainder"
            result = self.builder.fail_where(
                result, f"ABS({terms[0].sql}) >= {EXACT_BELOW}", problem
            )
        is_scaled = isinstance(node, exp.Mul | exp.Div) and terms[1].constant
        if function.may_fail and not is_scaled:
            # Polars ranks NaN above every number.
            problem = f"{shown(node)} is undefined, or too large"
            return self.builder.fail_where(result, f"ABS({result.sql}) > {MAX_MAGNITUDE}", problem)
        return result

    def _argument(self, call: Node, node: Node, kind: Parameter) -> Term | str | int:
        if kind == "fixed text":
            if isinstance(node, str) or node.is_string:
                return str(getattr(node, "name", node))
            raise ValueError(f"in {shown(call)}, {shown(node)} must be text in single quotes")
        if kind == "fixed integer":
            if node.is_int and abs(node.to_py()) < 2**31:
                return int(node.to_py())
            raise ValueError(f"in {shown(call)}, {shown(node)} must be a whole number")
        return self.typed(node, kind)

    def _literal(self, node: Node, hint: Type) -> Term:
        return null(hint) if isinstance(node, exp.Null) else constant(node.this)

    def _sum(self, node: Node, _: Type) -> Term:
        sign, nodes = "+" if isinstance(node, exp.Add) else "-", [node.this, node.expression]
        if moved := self._types.moved_time(node):
            time, seconds = self.typed(moved[0], "time"), self.typed(moved[1], "number")
            return times.moved(self.builder, time, sign, seconds)
        kinds = set(map(self._types.of, nodes))
        if sign == "-" and kinds <= {"time", None}:
            is_of_times = "time" in kinds or self._types.meets_interval(node)
            return self._difference(nodes, "time" if is_of_times else "number or time")
        left, right = (self.typed(each, "number") for each in nodes)
        return self.builder.apply(f"{left.sql} {sign} {right.sql}", "number", [left, right])

    def _difference(self, nodes: Sequence[Node], kind: Type) -> Term:
        """Only a field of the event can be a number in one event and a time in another."""
        nodes = [node.unnest() for node in nodes]
        if kind != "time" and not all(path_of(n) and not self._types.derived(n) for n in nodes):
            kind = "number"
        return times.difference(self.builder, *(self.typed(node, kind) for node in nodes))

    def _order(self, node: Node, _: Type) -> Term:
        return self._compare(node.this, _ORDERS[type(node)], node.expression)

    def _compare(self, left: Node, operator: str, right: Node) -> Term:
        kind = self._types.to_compare([left, right], ordered=True)
        if kind == "number or time":
            terms = [self._difference([left, right], kind), constant(0.0)]
        else:
            terms = [self.typed(left, kind), self.typed(right, kind)]
        return self.builder.apply(f"{terms[0].sql} {operator} {terms[1].sql}", "boolean", terms)

    def _between(self, node: Node, _: Type) -> Term:
        if node.args.get("symmetric"):
            raise ValueError("BETWEEN SYMMETRIC is not supported; put the lower bound first")
        low = self._compare(node.this, ">=", node.args["low"])
        return self._connect("AND", low, self._compare(node.this, "<=", node.args["high"]))

    def _equality(self, node: Node, _: Type) -> Term:
        if isinstance(node, exp.In) and not node.expressions:
            raise ValueError(f"in {shown(node)}, IN needs a list of values in round brackets")
        choices = node.expressions if isinstance(node, exp.In) else [node.expression]
        equal = self._is_among(node.this, choices)
        return self._not(equal) if isinstance(node, exp.NEQ) else equal

    def _is_among(self, node: Node, choices: Sequence[Node], others: Sequence[Node] = ()) -> Term:
        """`others` are compared with the node too, so they take part in choosing the type."""
        if any(isinstance(each, exp.Null) for each in (node, *choices)):
            raise ValueError("nothing equals NULL; write IS NULL or IS NOT NULL")
        kind = self._types.to_compare([node, *choices, *others], ordered=False)
        value, fixed, tests = self.typed(node, kind), [], []
        for choice in choices:
            other = self.typed(choice, kind)
            if other.constant is not None:
                fixed.append(other.sql)
            else:
                # Empty text is read as missing, so that is what a test for it must find.
                test = "IS NULL" if choice.is_string and not choice.name else f"= {other.sql}"
                tests.append(self.builder.apply(f"{value.sql} {test}", "boolean", [value, other]))
        if fixed:
            test = f"IN ({', '.join(fixed)})" if fixed[1:] else f"= {fixed[0]}"
            tests.append(self.builder.apply(f"{value.sql} {test}", "boolean", [value]))
        return reduce(lambda left, right: self._connect("OR", left, right), tests)

    def _distinct(self, node: Node, _: Type) -> Term:
        nodes = [node.this, node.expression]
        kind = self._types.to_compare(nodes, ordered=False)
        left, right = (self.typed(each, kind) for each in nodes)
        sql = f"{left.sql} IS DISTINCT FROM {right.sql}"
        differs = self.builder.apply(sql, "boolean", [left, right])
        return differs if isinstance(node, exp.NullSafeNEQ) else self._not(differs)

    def _is(self, node: Node, _: Type) -> Term:
        tested = node.this.unnest()
        if isinstance(node.expression, exp.Boolean):
            value, test = self.typed(tested, "boolean"), constant(node.expression.this).sql
        elif not isinstance(node.expression, exp.Null):
            raise ValueError(f"in {shown(node)}, IS must be followed by NULL, TRUE or FALSE")
        elif path_of(tested) and not self._types.derived(tested):
            value, test = self.term(tested, "presence"), "NULL"
        else:
            value, test = self.term(tested, self._types.of(tested) or "text"), "NULL"
        self.optional |= value.inputs
        return self.builder.apply(f"{value.sql} IS {test}", "boolean", [value])

    def _not(self, term: Term) -> Term:
        return self.builder.apply(f"NOT {term.sql}", "boolean", [term])

    def _connector(self, node: Node, _: Type) -> Term:
        left, right = self.typed(node.this, "boolean"), self.typed(node.expression, "boolean")
        return self._connect("AND" if isinstance(node, exp.And) else "OR", left, right)

    def _connect(self, operator: str, left: Term, right: Term) -> Term:
        """It does not fail if one side decides it, as in `n <> 0 AND total / n > 5`."""
        decides = " OR ".join(
            f"({side.failure} IS NULL AND {'NOT ' * (operator == 'AND')}{side.sql})"
            for side in (left, right)
        )
        failure = (
            f"CASE WHEN {decides} THEN NULL ELSE COALESCE({left.failure}, {right.failure}) END"
        )
        sql = f"{left.sql} {operator} {right.sql}"
        return self.builder.apply(sql, "boolean", [left, right], failure)

    def _case(self, node: Node, hint: Type) -> Term:
        options = node.args.get("ifs") or [node]
        subject = node.this if isinstance(node, exp.Case) else None
        whens = [each.this for each in options]
        tests = [
            self._is_among(subject, [each], whens) if subject else self.typed(each, "boolean")
            for each in whens
        ]
        values = [*(self.typed(each, hint) for each in branches(node)), null(hint)]
        pairs, otherwise = list(zip(tests, values, strict=False)), values[len(tests)]
        self.optional.update(*(value.inputs for value in values))
        sql = " ".join(f"WHEN {test.sql} THEN {value.sql}" for test, value in pairs)
        failure = " ".join(
            f"WHEN {test.failure} IS NOT NULL THEN {test.failure} "
            f"WHEN {test.sql} THEN {value.failure}"
            for test, value in pairs
        )
        return self.builder.apply(
            f"CASE {sql} ELSE {otherwise.sql} END",
            hint,
            [*tests, *values],
            f"CASE {failure} ELSE {otherwise.failure} END",
        )

    def _coalesce(self, node: Node, hint: Type) -> Term:
        values = [self.typed(each, hint) for each in branches(node)]
        self.optional.update(*(value.inputs for value in values))
        failure = " ".join(
            f"WHEN {each.failure} IS NOT NULL OR {each.sql} IS NOT NULL THEN {each.failure}"
            for each in values
        )
        sql = f"COALESCE({', '.join(each.sql for each in values)})"
        return self.builder.apply(sql, hint, values, f"CASE {failure} END")

    def _nullif(self, node: Node, hint: Type) -> Term:
        """Where the two are equal, the value need not be of its type: `NULLIF(ms, 'none')`."""
        value, equal = self.typed(node.this, hint), self._is_among(node.this, [node.expression])
        sql = f"CASE WHEN {equal.sql} THEN NULL ELSE {value.sql} END"
        failure = (
            f"COALESCE({equal.failure}, CASE WHEN {equal.sql} THEN NULL ELSE {value.failure} END)"
        )
        return self.builder.apply(sql, hint, [value, equal], failure)

    def _extreme(self, node: Node, hint: Type) -> Term:
        """Polars skips nulls here, which would turn a missing amount into its cap."""
        kind: Type = "time" if (self._types.of(node) or hint) == "time" else "number"
        values = [self.typed(each, kind) for each in branches(node)]
        missing = " OR ".join(f"{each.sql} IS NULL" for each in values if each.constant is None)
        sql = f"{function_name(node)}({', '.join(each.sql for each in values)})"
        sql = f"CASE WHEN {missing} THEN NULL ELSE {sql} END" if missing else sql
        return self.builder.apply(sql, kind, values)

    def _concat(self, node: Node, _: Type) -> Term:
        parts = [self.typed(each, "text") for each in node.expressions]
        return self.builder.apply(f"CONCAT({', '.join(p.sql for p in parts)})", "text", parts)

    def _cast(self, node: Node, _: Type) -> Term:
        kind, name = cast_type(node), node.to.this.name
        value = self.typed(node.this, kind)
        if name.endswith("INT"):
            value = self.builder.apply(f"TRUNC({value.sql}) + 0.0", kind, [value])
        elif name == "DATE":
            value = self.builder.apply(
                f"CAST(CAST({value.sql} AS DATE) AS TIMESTAMP)", kind, [value]
            )
        return self.builder.null_on_failure(value) if isinstance(node, exp.TryCast) else value

    def _extract(self, node: Node, _: Type) -> Term:
        part, source = node.this.name.upper(), node.expression.unnest()
        if part == "EPOCH" and isinstance(source, exp.Sub):
            nodes = [source.this, source.expression]
            if set(map(self._types.of, nodes)) <= {"time", None}:
                return self._difference(nodes, "time")
        return times.extracted(self.builder, part, self.typed(source, "time"))

    def _interval(self, node: Node, _: Type) -> Term:
        return times.interval(f"{node.this.name} {node.text('unit')}")


def _as_sql(argument: Term | str | int | None) -> str:
    if isinstance(argument, str):
        return constant(argument).sql
    return argument.sql if isinstance(argument, Term) else str(argument)


_SPECIAL: dict[tuple[Any, ...], Callable[[_Compiler, Node, Type], Term]] = {
    (exp.Literal, exp.Boolean, exp.Null): _Compiler._literal,
    (exp.Add, exp.Sub): _Compiler._sum,
    tuple(_ORDERS): _Compiler._order,
    (exp.Between,): _Compiler._between,
    (exp.EQ, exp.NEQ, exp.In): _Compiler._equality,
    (exp.NullSafeEQ, exp.NullSafeNEQ): _Compiler._distinct,
    (exp.Is,): _Compiler._is,
    (exp.And, exp.Or): _Compiler._connector,
    (exp.Case, exp.If): _Compiler._case,
    (exp.Coalesce,): _Compiler._coalesce,
    (exp.Nullif,): _Compiler._nullif,
    (exp.Least, exp.Greatest): _Compiler._extreme,
    (exp.Concat,): _Compiler._concat,
    (exp.Cast, exp.TryCast): _Compiler._cast,
    (exp.Extract,): _Compiler._extract,
    (exp.Interval,): _Compiler._interval,
}
