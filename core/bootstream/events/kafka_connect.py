"""Kafka Connect's JSON with a schema: `{"schema": {…}, "payload": {…}}`.

The payload's fields can be named with or without `payload.`, and its decimals become numbers.
"""

import base64
from collections.abc import Sequence
from typing import Any

from bootstream.events.decimals import INVALID_DECIMAL, decimal_text

SCHEMA = "schema"
SCHEMA_FIELDS = f"{SCHEMA}.fields"
"""The list that every such message has."""

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"


def unwrapped(events: Sequence[Any]) -> list[Any]:
    """The events, with each envelope opened. Any other event is unchanged."""
    return [_opened(e) if type(e) is dict and SCHEMA in e else e for e in events]


def _opened(event: dict[str, Any]) -> dict[str, Any]:
    schema, payload = event[SCHEMA], event.get("payload")
    if not (type(schema) is type(payload) is dict and type(schema.get("fields")) is list):
        return event
    try:
        payload = _converted(schema, payload)
    except RecursionError:
        return event
    return payload | event | {"payload": payload} if type(payload) is dict else event


def _converted(schema: Any, value: Any) -> Any:
    if type(schema) is not dict or value is None:
        return value
    name, kind = schema.get("name"), schema.get("type")
    if name == _DECIMAL and type(value) is str:  # with `decimal.format = NUMERIC` it is a number
        parameters = schema.get("parameters")
        return _decimal(value, parameters.get("scale") if type(parameters) is dict else None)
    if type(value) is list and kind == "array":
        return [_converted(schema.get("items"), item) for item in value]
    if type(value) is not dict:
        return value
    if name == _VARIABLE_DECIMAL:
        return _decimal(value.get("value"), value.get("scale"))
    if kind == "map":
        return {key: _converted(schema.get("values"), item) for key, item in value.items()}
    value, fields = dict(value), schema.get("fields")
    for field in fields if type(fields) is list else ():
        if type(field) is dict and type(key := field.get("field")) is str and key in value:
            value[key] = _converted(field, value[key])
    return value


def _decimal(encoded: Any, scale: Any) -> str:
    """The unscaled value is in base64."""
    try:
        unscaled = base64.b64decode(encoded, validate=True)
        return decimal_text(unscaled, int(scale)) if unscaled else INVALID_DECIMAL
    except (OverflowError, TypeError, ValueError):
        return INVALID_DECIMAL
