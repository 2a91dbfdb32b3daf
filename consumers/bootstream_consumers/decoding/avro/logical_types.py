"""Logical types: times, decimals and UUIDs, from the values of their underlying types."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import MAX_PREC, Context, Decimal, Inexact, InvalidOperation
from math import log10
from typing import Any
from uuid import UUID

from bootstream.events.records import INVALID, NAME_ONLY, to_text

# Conversion takes quadratic time. This is 2,400 digits, and a metric reads numbers of up to 50.
MAX_DECIMAL_BYTES = 1024

Convert = Callable[[Any], Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOCAL_EPOCH, _EPOCH_DAY = _EPOCH.replace(tzinfo=None), _EPOCH.toordinal()
_MONTHS_DAYS_MILLIS = struct.Struct("<III")
_DAYS_IN_MONTH = 30  # as fastavro reads a duration
_BAD_DECIMAL = "decimal with an invalid precision or scale"


def _time_of_day(micros: int) -> time:
    since_midnight = timedelta(0, 0, micros)
    if since_midnight.days:
        raise ValueError("not within one day")
    return (_LOCAL_EPOCH + since_midnight).time()


def _duration(data: bytes) -> timedelta:
    months, days, millis = _MONTHS_DAYS_MILLIS.unpack(data)
    return timedelta(months * _DAYS_IN_MONTH + days, milliseconds=millis)


def _never_a_number(data: bytes) -> str:
    """Bytes that hold a binary number may spell another: 53 is the text "5"."""
    return NAME_ONLY + (to_text(data) or "").removeprefix(NAME_ONLY)


# By logical type and underlying type.
_CONVERSIONS: dict[tuple[str, str], Convert] = {
    ("date", "int"): lambda days: date.fromordinal(_EPOCH_DAY + days),
    ("time-millis", "int"): lambda millis: _time_of_day(millis * 1000),
    ("time-micros", "long"): _time_of_day,
    ("timestamp-millis", "long"): lambda millis: _EPOCH + timedelta(0, 0, millis * 1000),
    ("timestamp-micros", "long"): lambda micros: _EPOCH + timedelta(0, 0, micros),
    ("local-timestamp-millis", "long"): lambda millis: (
        _LOCAL_EPOCH + timedelta(0, 0, millis * 1000)
    ),
    ("local-timestamp-micros", "long"): lambda micros: _LOCAL_EPOCH + timedelta(0, 0, micros),
    ("uuid", "string"): UUID,
}


@dataclass(frozen=True)
class LogicalType:
    """A logical type that changes how the values of its underlying type are read."""

    name: str
    underlying: str
    precision: int = 0
    scale: int = 0

    def conversion(self) -> Convert:
        """A function that raises `ValueError` or `ArithmeticError` on a value out of range."""
        if self.name == "decimal":
            return _decimals(self.precision, self.scale)
        if self.name == "duration":
            return _duration
        if self.name == _BAD_DECIMAL:
            return _never_a_number
        return _CONVERSIONS[self.name, self.underlying]

    def invalid(self, value: object) -> str:
        """What a field holds in place of a value that is out of range. Text may be a user's id."""
        return INVALID + (f"{self.name} {value}" if isinstance(value, int) else self.name)


def logical_type(schema: Mapping[str, Any]) -> LogicalType | None:
    """A schema's logical type. One that is unknown or invalid is ignored, as Avro specifies."""
    name, underlying = schema.get("logicalType"), schema["type"]
    size = schema["size"] if underlying == "fixed" else None
    if name == "decimal" and underlying in ("bytes", "fixed"):
        precision, scale = schema.get("precision"), schema.get("scale", 0)
        most = MAX_PREC if size is None else (8 * size - 1) * log10(2)
        are_integers = type(precision) is int and type(scale) is int
        if are_integers and precision and 0 <= scale <= precision <= most:
            return LogicalType(name, underlying, precision, scale)
        return LogicalType(_BAD_DECIMAL, underlying)
    if name == "duration" and size == _MONTHS_DAYS_MILLIS.size:
        return LogicalType(name, underlying)
    if isinstance(name, str) and (name, underlying) in _CONVERSIONS:
        return LogicalType(name, underlying)
    return None


def _decimals(precision: int, scale: int) -> Convert:
    # A value that would have to be rounded to fit its precision is out of range.
    context = Context(prec=precision, traps=[Inexact, InvalidOperation])

    def convert(data: bytes) -> Decimal:
        if len(data) > MAX_DECIMAL_BYTES:
            raise ValueError("too many digits")
        return context.create_decimal(int.from_bytes(data, signed=True)).scaleb(-scale, context)

    return convert
