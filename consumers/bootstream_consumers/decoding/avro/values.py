"""A function for each Avro type, which reads one value from bytes.

A reader takes the bytes and a position, and returns the value and the position after it. On bytes
that do not fit it raises one of `MALFORMED`, or returns a position past their end.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bootstream_consumers.decoding.avro.logical_types import LogicalType
from bootstream_consumers.decoding.avro.schema import (
    Array,
    Enum,
    Map,
    Record,
    Scalar,
    Schema,
    Type,
    Union,
)

Read = Callable[[bytes, int], tuple[Any, int]]

MALFORMED = (LookupError, OverflowError, ValueError, struct.error)

_FLOAT_CODES: dict[Type, str] = {Scalar("float"): "f", Scalar("double"): "d"}
_LONG_BITS = 64


class OverBudget(Exception):
    """Reading stopped, because a part of the `Budget` is below zero."""


@dataclass(slots=True)
class Budget:
    """What may still be read. Records, arrays and maps pay for their values before reading them."""

    values: int = 0
    levels: int = 0


def read_long(data: bytes, at: int) -> tuple[int, int]:
    """An int or a long: seven bits from each byte, lowest first, with the sign in the first bit."""
    value = data[at]
    at += 1
    if value > 0x7F:
        value &= 0x7F
        shift = 7
        while (byte := data[at]) > 0x7F and shift < _LONG_BITS:
            value |= (byte & 0x7F) << shift
            shift += 7
            at += 1
        value |= byte << shift
        at += 1
        if shift > _LONG_BITS - 7 and (shift > _LONG_BITS or value >> _LONG_BITS):
            raise ValueError("a long of over 64 bits")
    return (value >> 1) ^ -(value & 1), at


def read_count(data: bytes, at: int) -> tuple[int, int]:
    """The number of items in the next block of an array or a map. It is 0 after the last block."""
    count, at = read_long(data, at)
    if count < 0:  # the block's size in bytes follows
        return -count, read_long(data, at)[1]
    return count, at


def read_size(data: bytes, at: int) -> tuple[int, int]:
    """A length, or the index of a branch or a symbol."""
    size, at = read_long(data, at)
    if size < 0:
        raise ValueError("a negative length or index")
    return size, at


def _read_bytes(data: bytes, at: int) -> tuple[bytes, int]:
    size, at = read_size(data, at)
    return data[at : at + size], at + size


def _read_string(data: bytes, at: int) -> tuple[str, int]:
    if (byte := data[at]) & 0x81:
        size, at = read_size(data, at)
        end = at + size
    else:  # most lengths take one byte
        at += 1
        end = at + (byte >> 1)
    return data[at:end].decode(), end


def _floats(code: str) -> Read:
    layout = struct.Struct(f"<{code}")
    unpack, size = layout.unpack_from, layout.size
    return lambda data, at: (unpack(data, at)[0], at + size)


_PRIMITIVES: dict[str, Read] = {
    "null": lambda _, at: (None, at),
    "boolean": lambda data, at: ((False, True)[data[at]], at + 1),
    "int": read_long,
    "long": read_long,
    "float": _floats("f"),
    "double": _floats("d"),
    "bytes": _read_bytes,
    "string": _read_string,
}


class Readers:
    """Makes the readers of a schema's types. They share `budget`, so one thread may use them."""

    def __init__(self, schema: Schema, budget: Budget) -> None:
        self._schema, self._budget = schema, budget
        self._records: dict[Record, Read] = {}

    def of(self, kind: Type) -> Read:
        """Raises `InvalidSchema`."""
        match self._schema.resolve(kind):
            case Scalar(name, logical, size):
                read = _fixed(size) if name == "fixed" else _PRIMITIVES[name]
                return _converting(read, logical) if logical else read
            case Enum(symbols):
                return _enum(symbols)
            case Union(branches):
                return _union([self.of(branch) for branch in branches])
            case Array(items):
                return _array(self.of(items), _FLOAT_CODES.get(items), self._budget)
            case Map(values):
                return _map(self.of(values), self._budget)
            case record:
                assert isinstance(record, Record)
                return self._records.get(record) or self._record(record)

    def _record(self, record: Record) -> Read:
        budget, count = self._budget, len(record.fields)
        fields: list[tuple[str, Read]] = []

        def read(data: bytes, at: int) -> tuple[Any, int]:
            budget.values -= count
            budget.levels -= 1
            if budget.values < 0 or budget.levels < 0:
                raise OverBudget
            value = {}
            for name, read_field in fields:
                value[name], at = read_field(data, at)
            budget.levels += 1
            return value, at

        self._records[record] = read  # before its fields, which may refer to it
        fields += [(name, self.of(kind)) for name, kind in record.fields]
        return read


def _fixed(size: int) -> Read:
    return lambda data, at: (data[at : at + size], at + size)


def _converting(read_underlying: Read, logical: LogicalType) -> Read:
    convert = logical.conversion()

    def read(data: bytes, at: int) -> tuple[Any, int]:
        value, at = read_underlying(data, at)
        try:
            return convert(value), at
        except (ArithmeticError, ValueError):
            return logical.invalid(value), at

    return read


def _enum(symbols: tuple[str, ...]) -> Read:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        index, at = read_size(data, at)
        return symbols[index], at

    return read


def _union(branches: list[Read]) -> Read:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        if (byte := data[at]) & 0x81:
            index, at = read_size(data, at)
            return branches[index](data, at)
        return branches[byte >> 1](data, at + 1)  # the first 64 indexes take one byte

    return read


def _array(read_item: Read, float_code: str | None, budget: Budget) -> Read:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        budget.levels -= 1
        items: list[Any] = []
        while True:
            count, at = read_count(data, at)
            budget.values -= count
            if budget.values < 0 or budget.levels < 0:
                raise OverBudget
            if not count:
                budget.levels += 1
                return items, at
            if float_code:  # a vector, read in one step
                layout = struct.Struct(f"<{count}{float_code}")
                items += layout.unpack_from(data, at)
                at += layout.size
            else:
                for _ in range(count):
                    item, at = read_item(data, at)
                    items.append(item)

    return read


def _map(read_value: Read, budget: Budget) -> Read:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        budget.levels -= 1
        entries: dict[str, Any] = {}
        while True:
            count, at = read_count(data, at)
            budget.values -= count
            if budget.values < 0 or budget.levels < 0:
                raise OverBudget
            if not count:
                budget.levels += 1
                return entries, at
            for _ in range(count):
                key, at = _read_string(data, at)
                entries[key], at = read_value(data, at)

    return read
