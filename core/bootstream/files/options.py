"""The options for reading a file."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from bootstream.errors import quoted
from bootstream.schema import Model, OneOrMany

Format = Literal["csv", "json", "jsonl", "parquet", "xlsx"]
DecimalMark = Literal["point", "comma"]
Dates = Literal["day-first", "month-first", "year-first", "spreadsheet", "epoch"]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _validate_encoding(given: str) -> str:
    try:
        "".join(codecs.iterdecode([" ".encode(given)], given))
    except (LookupError, ValueError):
        raise ValueError(
            f"{quoted(given)} is not a text encoding; try utf-8, windows-1252 or shift-jis"
        ) from None
    return codecs.lookup(given).name


def _validate_separator(given: str) -> str:
    separator = _SEPARATOR_NAMES.get(given, given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise ValueError(
            f"{quoted(given)} cannot separate cells; give one ASCII character that is "
            'not a quote or a line break, or "tab" or "space"'
        )
    return separator


class ReadOptions(Model):
    """Overrides for what is otherwise detected. Each field is a command-line flag."""

    file_format: Format | None = Field(
        None, description="The file's format, if it is not detected from the content."
    )
    encoding: Annotated[str, AfterValidator(_validate_encoding)] | None = Field(
        None, description="The encoding of text that is not Unicode, such as windows-1252."
    )
    separator: Annotated[str, AfterValidator(_validate_separator)] | None = Field(
        None, description='The separator between cells: one character, "tab" or "space".'
    )
    header_line: int | None = Field(None, ge=1, description="The line that names the columns.")
    sheet: str | None = Field(None, description="The sheet of a workbook to read.")
    decimal: DecimalMark | None = Field(
        None, description="How to read the mark in 1.234 and 1,234."
    )
    dates: Dates | None = Field(None, description="How to read dates such as 01/02/2024 and 45293.")
    missing: OneOrMany[str] = Field(
        (), description="Text that means a missing value. It replaces the default words."
    )

    @field_validator("decimal", mode="before")
    @classmethod
    def _accept_symbol(cls, given: object) -> object:
        return {".": "point", ",": "comma"}.get(given, given) if isinstance(given, str) else given
