"""Decimals in the form of Java's `BigDecimal`, which Kafka's tools send."""

from decimal import Decimal

from bootstream.events.records import INVALID

INVALID_DECIMAL = INVALID + "decimal"
# Conversion takes quadratic time. A metric reads numbers of up to 50 digits.
_MAX_BYTES, _MAX_SCALE = 1024, 1000


def decimal_text(unscaled: bytes, scale: int) -> str:
    """From the unscaled value in two's complement. Text keeps every digit."""
    if len(unscaled) > _MAX_BYTES or abs(scale) > _MAX_SCALE:
        return INVALID_DECIMAL
    return f"{Decimal(f'{int.from_bytes(unscaled, signed=True)}e{-scale}'):f}"
