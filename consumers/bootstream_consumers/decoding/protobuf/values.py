"""Parsed messages as plain values, with the field names of the `.proto` file.

`json_format.MessageToDict` is several times slower, makes text of 64-bit integers, and fails a
whole message for one time that is out of range.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.unknown_fields import UnknownFieldSet

from bootstream.events.decimals import decimal_text
from bootstream.events.records import INVALID, to_text
from bootstream_consumers.decoding.limits import MAX_EVENT_VALUES
from bootstream_consumers.decoding.protobuf.wire import VARINT

Convert = Callable[[Any], Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DECIMAL = "confluent.type.Decimal"
_WRAPPERS = {
    f"google.protobuf.{kind}Value"
    for kind in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
}


class WrongType(Exception):
    """A field has another type on the wire. Its argument is the field's name."""


class TooManyValues(Exception):
    """The event has over `MAX_EVENT_VALUES`, with its defaults."""


class _Plan(NamedTuple):
    defaults: dict[str, Any]
    fields: dict[Any, tuple[str, Convert | None]]
    """By descriptor, each field's name and its conversion, if it needs one."""
    special: Convert | None
    """For a type that stands for one value, from its fields to that value."""


class Converter:
    """Converts messages of any type. One thread may use it."""

    def __init__(self) -> None:
        self._plans: dict[Any, _Plan] = {}
        self._room = 0

    def event(self, message: Any) -> Any:
        """Raises `WrongType` or `TooManyValues`."""
        self._room = MAX_EVENT_VALUES
        return self._message(message)

    def _message(self, message: Any) -> Any:
        descriptor = message.DESCRIPTOR
        defaults, fields, special = self._plans.get(descriptor) or self._plan(descriptor)
        # The library sets such a field aside, which would make it read as zero.
        if unknown := UnknownFieldSet(message):
            _check_unknown(descriptor, unknown)
        values = defaults.copy()
        for field, value in message.ListFields():
            if field in fields:  # it may be an extension
                name, convert = fields[field]
                values[name] = convert(value) if convert else value
        self._spend(len(values))
        return special(values) if special else values

    def _spend(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            raise TooManyValues

    def _plan(self, descriptor: Any) -> _Plan:
        defaults, fields = dict[str, Any](), dict[Any, tuple[str, Convert | None]]()
        for field in descriptor.fields:
            convert = self._conversion(field)
            if field.message_type and field.message_type.GetOptions().map_entry:
                convert, defaults[field.name] = self._map(field.message_type), {}
            elif field.is_repeated:
                convert, defaults[field.name] = self._list(convert), []
            elif field.has_default_value or not field.has_presence:
                # proto3 leaves a zero off the wire. Only a field with presence can be missing.
                value = field.default_value
                defaults[field.name] = convert(value) if convert else value
            fields[field] = field.name, convert
        name = descriptor.full_name
        special = _only_value if name in _WRAPPERS else _SPECIAL.get(name)
        return self._plans.setdefault(descriptor, _Plan(defaults, fields, special))

    def _conversion(self, field: Any) -> Convert | None:
        if field.message_type:
            return self._message
        if field.enum_type:
            names = {each.number: each.name for each in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        if field.type == FieldDescriptor.TYPE_FLOAT:  # so that 9.99 equals 9.99
            return lambda number: float(str(np.float32(number)))
        is_decimal = field.containing_type.full_name == _DECIMAL
        return to_text if field.type == FieldDescriptor.TYPE_BYTES and not is_decimal else None

    def _list(self, convert: Convert | None) -> Convert:
        def listed(values: Any) -> list[Any]:
            self._spend(len(values))
            return list(map(convert, values) if convert else values)

        return listed

    def _map(self, entry: Any) -> Convert:
        listed = self._list(self._conversion(entry.fields_by_name["value"]))
        return lambda pairs: dict(
            zip(map(to_text, pairs), listed([pairs[key] for key in pairs]), strict=True)
        )


def _check_unknown(descriptor: Any, unknown: Any) -> None:
    for each in unknown:
        field = descriptor.fields_by_number.get(each.field_number)
        # proto2 also sets aside a number that an enum lacks. That field is then missing.
        if field and not (field.enum_type and each.wire_type == VARINT):
            raise WrongType(field.name)


def _timestamp(values: dict[str, Any]) -> datetime | str:
    try:
        return _EPOCH + timedelta(0, values["seconds"], values["nanos"] // 1000)
    except OverflowError:
        return f"{INVALID}timestamp {values['seconds']}"


def _only_value(values: dict[str, Any]) -> Any:
    return None if "null_value" in values else next(iter(values.values()), None)


_SPECIAL: dict[str, Convert] = {
    "google.protobuf.Timestamp": _timestamp,
    "google.protobuf.Duration": lambda values: values["seconds"] + values["nanos"] / 1e9,
    "google.protobuf.Struct": _only_value,
    "google.protobuf.Value": _only_value,
    "google.protobuf.ListValue": _only_value,
    "google.type.Decimal": _only_value,
    _DECIMAL: lambda values: decimal_text(values["value"], values["scale"]),
}
