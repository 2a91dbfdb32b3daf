"""Numbers in local formats, such as 1.234,50 €, $1,234.50, (12), 5% and yes.

1.234 and 1,234 are ambiguous. If the rest of the column does not resolve them, that is an error.
"""

import polars as pl

from bootstream.errors import DataError, quoted
from bootstream.events.records import NOT_SCALAR
from bootstream.files.chunks import Chunk, Example, Reader, trimmed
from bootstream.files.options import DecimalMark

_CURRENCY = (
    r"(?:[A-Z]{1,2}\$|\p{Sc}|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK"
    r"|HUF|RUB|TRY|ZAR|KRW|SGD|HKD|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元)"
)
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_MINUS = r"[-−–]"
_FORMATTED = (
    rf"^(?<open>\()?(?<sign>{_MINUS}|\+)?\s*(?<before>{_CURRENCY})?\s*(?<inner>{_MINUS}|\()?"
    r"(?<digits>[.,]?[0-9](?:[0-9.,'’\s]*[0-9])?[.,]?)(?<exponent>[eE][-+]?[0-9]+)?"
    rf"\s*(?<after>{_CURRENCY}|%)?(?<close>\)|{_MINUS})?$"
)
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_ONE_MARK = r"^[0-9]*[.,]?[0-9]*$"
_FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-%"}  # East Asian forms
_BOOLEANS = {"yes": "1", "no": "0", "y": "1", "n": "0", "t": "1", "f": "0"}
_SAMPLE_ROWS = 1000  # searched for a decimal point before the whole chunk is; only affects speed


def _valid(mark: str, thousands: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}'’\s][0-9]{{3}})+"
    if thousands == ",":
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # as in India: 12,34,567
    return rf"^(?:[0-9]*|{grouped})(?:[{mark}][0-9]*)?$"


_VALID: dict[DecimalMark, str] = {"point": _valid(".", ","), "comma": _valid(",", ".")}


class NumberNormalizer:
    """Converts one column of one file, chunk by chunk, to plain numbers."""

    def __init__(self, field: str, mark: DecimalMark | None, reader: Reader, label: str) -> None:
        self._field = field
        self._reader = reader
        self._label = f"{label}, column {quoted(field)}"
        self._given = mark
        self._mark = mark
        self._scanned = mark is not None
        self._has_points = False
        self._has_output = False
        self._currency: tuple[str, Example] | None = None
        self._percent: Example | None = None
        self._above_one: Example | None = None

    def normalize(self, chunk: Chunk, column: pl.Series, keep_text: bool) -> pl.Series:
        """Floats, or text if `keep_text` or a cell needed converting. May raise `DataError`."""
        floats = column.cast(pl.Float64, strict=False)
        all_plain = floats.null_count() == column.null_count()
        if not self._scanned and self._needs_scan(chunk, column, all_plain):
            self._scan_column()
        self._has_output = True
        if self._mark == "comma":
            converted = self._convert(chunk, column, column)
        elif all_plain:
            converted = column if keep_text else floats
        else:
            rows = (floats.is_null() & column.is_not_null()).arg_true()
            converted = column.clone().scatter(rows, self._convert(chunk, column, column[rows]))
        if not (all_plain and self._above_one):
            self._check_percent(chunk, column, converted)
        return converted

    def _needs_scan(self, chunk: Chunk, column: pl.Series, all_plain: bool) -> bool:
        if not all_plain:
            digits = _parts(column.filter(column.str.contains("[,，]|[.．].*[.．]")))["digits"]
            if digits.is_not_null().any():
                return True
        if self._has_points or not chunk.is_regional:
            return False
        shown = _evidence(column.head(_SAMPLE_ROWS))
        if not shown["point"].any() and column.str.contains(".", literal=True).any():
            shown = _evidence(column)
        self._has_points = shown["point"].any()
        return not self._has_points and shown["ambiguous"].any()

    def _scan_column(self) -> None:
        """Find the decimal mark from the whole column, in a separate pass."""
        found: dict[str, Example] = {}
        is_regional = False
        for chunk in self._reader():
            if (column := chunk.frame[self._field]).dtype != pl.String:
                continue  # numbers from a list in a cell, which have no local format
            column = trimmed(column)
            is_regional = chunk.is_regional
            levels = column.unique()
            for kind, flags in _evidence(levels).items():
                if kind not in found and flags.any():
                    cell = chunk.example(column, column.is_in(levels.filter(flags).implode()))
                    found |= {kind: cell} if cell else {}
        self._scanned = True
        if (ambiguous := found.get("ambiguous")) is None:
            self._mark = "comma" if "comma" in found else None
            return
        if "point" in found and "comma" in found:
            cause = f"it has both {found['point']} and {found['comma']}"
        elif "point" in found:
            return
        elif "comma" not in found:
            cause = "no other cell shows which"
        elif self._has_output and not is_regional and "." in ambiguous.text:
            cause = f"only {found['comma']} suggests a decimal comma"
        else:
            self._mark = "comma"
            return
        raise DataError(
            f"{self._label}: in {ambiguous} the mark could stand for decimals or for thousands, "
            f"and {cause}; pass --decimal point or --decimal comma"
        )

    def _convert(self, chunk: Chunk, column: pl.Series, cells: pl.Series) -> pl.Series:
        if self._mark == "comma" and not cells.str.contains("[^-0-9,]").any():
            pointed = cells.str.replace(",", ".", literal=True)
            if pointed.cast(pl.Float64, strict=False).null_count() == cells.null_count():
                return pointed
        parts = _parts(cells).with_columns(cell=cells)
        self._check_currency(chunk, column, parts)
        digits = pl.col("digits")
        as_point = pl.when(digits.str.contains(_VALID["point"])).then(
            digits.str.replace_all(r"[^0-9.]", "")
        )
        as_comma = pl.when(digits.str.contains(_VALID["comma"])).then(
            digits.str.replace_all(r"[^0-9,]", "").str.replace(",", ".", literal=True)
        )
        styles = [as_comma, as_point] if self._mark == "comma" else [as_point, as_comma]
        signs = pl.concat_str("open", "sign", "inner", "close", ignore_nulls=True)
        sign = signs.str.replace_all(_MINUS, "-").replace_strict(
            {"": "", "+": "", "-": "-", "()": "-"}, default=None
        )
        exponent = pl.col("exponent").fill_null("")
        exponent += pl.when(pl.col("after") == "%").then(pl.lit("e-2")).otherwise(pl.lit(""))
        # In front of an exponent, either mark is the decimal one.
        mantissa = pl.when(pl.col("exponent").is_not_null() & digits.str.contains(_ONE_MARK)).then(
            digits.str.replace(",", ".", literal=True)
        )
        number = sign + pl.coalesce(mantissa, *(styles[:1] if self._given else styles)) + exponent
        # A number in the other style must not be parsed as a plain one by `transform`.
        rejected = pl.when(digits.is_not_null()).then(NOT_SCALAR + pl.col("cell"))
        word = pl.col("cell").str.to_lowercase().replace_strict(_BOOLEANS, default=None)
        converted = pl.coalesce(number, rejected, word, "cell")
        return parts.select(converted).to_series().alias(self._field)

    def _check_percent(self, chunk: Chunk, column: pl.Series, converted: pl.Series) -> None:
        """In a column with 12.5%, 0.125 is accepted, but 12.5 has probably lost its % sign."""
        numbers, signed = converted.cast(pl.Float64, strict=False), column.str.contains("[%％]")
        self._percent = self._percent or chunk.example(column, signed & numbers.is_not_null())
        self._above_one = self._above_one or chunk.example(column, ~signed & (numbers.abs() > 1))
        if self._percent and self._above_one:
            raise DataError(
                f"{self._label}: {self._percent} is a percentage, and {self._above_one} may be "
                "one too; use one format for the whole column"
            )

    def _check_currency(self, chunk: Chunk, column: pl.Series, parts: pl.DataFrame) -> None:
        signs = parts.select("cell", sign=pl.coalesce("before", "after").replace(_SAME_CURRENCY))
        firsts = signs.filter(pl.col("sign") != "%", pl.col("sign").is_first_distinct())
        for text, sign in firsts.iter_rows():
            if (cell := chunk.example(column, column == text)) is not None:
                self._currency = self._currency or (sign, cell)
                if sign != self._currency[0]:
                    raise DataError(
                        f"{self._label}: {self._currency[1]} and {cell} are in different "
                        "currencies; convert the column to one"
                    )


def _parts(cells: pl.Series) -> pl.DataFrame:
    return cells.str.replace_many(_FULL_WIDTH).str.extract_groups(_FORMATTED).struct.unnest()


def _evidence(cells: pl.Series) -> dict[str, pl.Series]:
    """Which cells can only have a decimal point, only a decimal comma, or are ambiguous."""
    parts = _parts(cells)
    # A number with an exponent, as a workbook's numeric cells have, has no thousands separator.
    digits = parts.select(pl.when(pl.col("exponent").is_null()).then("digits")).to_series()
    point, comma = (digits.str.contains(valid) for valid in _VALID.values())
    return {
        "point": point & ~comma,
        "comma": comma & ~point,
        "ambiguous": digits.str.contains(_AMBIGUOUS),
    }
