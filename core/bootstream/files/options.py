"""What a file may leave open. Each field is a flag of the command line."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from bootstream.errors import quoted
from bootstream.schema import Model, Several

Format = Literal["csv", "json", "jsonl", "parquet", "xlsx"]
Mark = Literal["point", "comma"]
Dates = Literal["day-first", "month-first", "year-first", "spreadsheet", "epoch"]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _validate_encoding(given: str) -> str:
    try:
        "".join(codecs.iterdecode([" ".encode(given)], given))
    except (LookupError, ValueError):
        raise ValueError(
            f"{quoted(given)} is no text encoding; try utf-8, windows-1252 or shift-jis"
        ) from None
    return codecs.lookup(given).name


def _validate_separator(given: str) -> str:
    separator = _SEPARATOR_NAMES.get(given, given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise ValueError(
            f"{quoted(given)} cannot separate cells; give one ASCII character that is "
            'no quote or line break, "tab" or "space"'
        )
    return separator


class ReadOptions(Model):
    file_format: Format | None = Field(
        None, description="The file's format, where its content does not show it."
    )
    encoding: Annotated[str, AfterValidator(_validate_encoding)] | None = Field(
        None, description="The encoding of text that is not Unicode, such as windows-1252."
    )
    separator: Annotated[str, AfterValidator(_validate_separator)] | None = Field(
        None, description='What stands between cells: one character, "tab" or "space".'
    )
    header_line: int | None = Field(None, ge=1, description="The line that names the columns.")
    sheet: str | None = Field(None, description="The sheet of a workbook to read.")
    decimal: Mark | None = Field(None, description="The decimal mark: settles 1.234 and 1,234.")
    dates: Dates | None = Field(
        None, description="How dates are written: settles 01/02/2024 and 45293."
    )
    missing: Several[str] = Field(
        (), description="A cell's text that means no value, in place of the usual words."
    )

    @field_validator("decimal", mode="before")
    @classmethod
    def _may_be_the_mark_itself(cls, given: object) -> object:
        return {".": "point", ",": "comma"}.get(given, given) if isinstance(given, str) else given
