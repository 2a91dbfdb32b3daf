"""Avro schemas, parsed to the parts that decide how bytes are read."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from bootstream.errors import quoted
from bootstream_consumers.decoding.avro.logical_types import LogicalType, logical_type

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
T = TypeVar("T")


class InvalidSchema(ValueError):
    """The text is not an Avro schema that messages can be read with."""


@dataclass(frozen=True)
class Scalar:
    """A primitive type, or `fixed` with its size."""

    kind: str
    logical: LogicalType | None = None
    size: int = 0


@dataclass(frozen=True)
class Enum:
    symbols: tuple[str, ...]


@dataclass(frozen=True)
class Array:
    items: "Type"


@dataclass(frozen=True)
class Map:
    values: "Type"


@dataclass(frozen=True)
class Union:
    branches: tuple["Type", ...]


@dataclass(frozen=True)
class Record:
    fields: tuple[tuple[str, "Type"], ...]


@dataclass(frozen=True)
class Named:
    """A use of a record, an enum or a fixed type, by its full name."""

    name: str
    definitions: tuple[int, ...]
    """The indexes of those that it may mean. Several references may each define one name."""


Type = Scalar | Enum | Array | Map | Union | Record | Named


class Schema:
    """A schema, given as the last of `texts`. The others define the names that it refers to.

    Raises `InvalidSchema`. Defaults and aliases are not checked, since reading needs neither.
    """

    def __init__(self, texts: Iterable[str]) -> None:
        self.field_count = 0
        """The number of fields that all the records declare."""
        self._definitions: list[Type] = []
        self._earlier: dict[str, tuple[int, ...]] = {}
        for text in texts:
            try:
                parsed = json.loads(text)
            except ValueError:
                raise InvalidSchema("it is not JSON") from None
            self._own: dict[str, int] = {}
            self.root = self._parse(parsed, "")
            for name, index in self._own.items():
                self._earlier[name] = (*self._earlier.get(name, ()), index)

    def resolve(self, kind: Type) -> Type:
        """The definition of a name, or any other type as it is. Raises `InvalidSchema`."""
        if not isinstance(kind, Named):
            return kind
        first, *others = (self._definitions[index] for index in kind.definitions)
        for other in others:  # nothing shows which of them the producer used
            if self._canonical(other, {kind.name}) != self._canonical(first, {kind.name}):
                raise InvalidSchema(
                    f"its references define {quoted(kind.name)} in different ways; "
                    "make them use one version"
                )
        return first

    def _canonical(self, kind: Type, seen: set[str]) -> object:
        """A form for comparison, in which each name is replaced by its definition once."""
        match kind:
            case Named(name) if name in seen:
                return name
            case Named(name):
                seen.add(name)
                return self._canonical(self.resolve(kind), seen)
            case Array(inner) | Map(inner):
                return type(kind), self._canonical(inner, seen)
            case Union(branches):
                return Union, [self._canonical(branch, seen) for branch in branches]
            case Record(fields):
                return Record, [(name, self._canonical(inner, seen)) for name, inner in fields]
        return kind

    def _parse(self, schema: Any, namespace: str) -> Type:
        if isinstance(schema, list):
            return Union(tuple(self._parse(branch, namespace) for branch in schema))
        if isinstance(schema, str):
            return Scalar(schema) if schema in _PRIMITIVES else self._named(schema, namespace)
        match kind := _attribute(schema, "type", str):
            case "array":
                return Array(self._parse(_attribute(schema, "items", object), namespace))
            case "map":
                return Map(self._parse(_attribute(schema, "values", object), namespace))
            case "record" | "error" | "enum" | "fixed":
                return self._define(schema, namespace)
        if kind in _PRIMITIVES:
            return Scalar(kind, logical_type(schema))
        return self._named(kind, namespace)

    def _named(self, name: str, namespace: str) -> Named:
        for candidate in _full_name(name, namespace), name:
            if candidate in self._own:
                return Named(candidate, (self._own[candidate],))
            if candidate in self._earlier:
                return Named(candidate, self._earlier[candidate])
        raise InvalidSchema(f"the type {quoted(name)} is not defined; add a reference to it")

    def _define(self, schema: dict[str, Any], namespace: str) -> Named:
        name = _full_name(_attribute(schema, "name", str), schema.get("namespace", namespace))
        index = self._own[name] = len(self._definitions)
        self._definitions.append(Record(()))  # holds the place, as a record may refer to itself
        defined: Type
        if schema["type"] == "enum":
            defined = Enum(tuple(map(str, _attribute(schema, "symbols", list))))
        elif schema["type"] == "fixed":
            if (size := _attribute(schema, "size", int)) < 0:
                raise InvalidSchema(f"the size of {quoted(name)} is negative")
            defined = Scalar("fixed", logical_type(schema), size)
        else:
            fields = _attribute({"fields": [], **schema}, "fields", list)
            defined = Record(tuple(self._field(each, name.rpartition(".")[0]) for each in fields))
        self._definitions[index] = defined
        return Named(name, (index,))

    def _field(self, field: Any, namespace: str) -> tuple[str, Type]:
        self.field_count += 1
        name, kind = _attribute(field, "name", str), _attribute(field, "type", object)
        return name, self._parse(kind, namespace)


def _full_name(name: str, namespace: object) -> str:
    return f"{namespace}.{name}" if namespace and "." not in name else name


def _attribute(schema: Any, key: str, kind: type[T]) -> T:
    if isinstance(schema, dict) and key in schema and isinstance(value := schema[key], kind):
        return value
    raise InvalidSchema(f'{quoted(json.dumps(schema))} has no valid "{key}"')
