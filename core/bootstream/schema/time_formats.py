"""The values of `time_format`: a unit of time since 1970, or a strftime pattern."""

import re
from fractions import Fraction
from typing import Annotated

from pydantic import AfterValidator, Field

from bootstream.errors import quoted, suggestion
from bootstream.schema.durations import DAY

TIME_UNITS = {
    "seconds": Fraction(1),
    "milliseconds": Fraction(1, 10**3),
    "microseconds": Fraction(1, 10**6),
    "nanoseconds": Fraction(1, 10**9),
    "days": Fraction(DAY),
}
"""Each unit's length in seconds."""

# Those of `datetime.strptime` that mean the same on every machine. %Z takes the local zone's name.
_DIRECTIVES = "YymbBdjaAHIpMSfz%"


def _validate(given: str) -> str:
    if given in TIME_UNITS:
        return given
    used = re.findall("%(.?)", given, re.DOTALL)
    if not used:
        raise ValueError(
            f'{quoted(given)} is no unit, and no pattern such as "%d/%m/%Y %H:%M"'
            f"{suggestion(given, TIME_UNITS)}"
        )
    for letter in used:
        if not letter or letter not in _DIRECTIVES:
            known = " ".join(f"%{each}" for each in _DIRECTIVES)
            raise ValueError(f"{quoted(f'%{letter}')} is not supported; use {known}")
        if letter != "%" and used.count(letter) > 1:
            raise ValueError(f"%{letter} appears twice; the month is %m and the minute is %M")
    if not {"Y", "y"} & set(used):
        raise ValueError("a pattern needs the year, as %Y or %y")
    # strptime would accept these, and give a wrong time.
    if ("I" in used) != ("p" in used):
        raise ValueError("%I and %p go together; for hours from 0 to 23, use %H")
    if ("M" in used and not {"H", "I"} & set(used)) or ("d" in used and not {*"mbB"} & set(used)):
        raise ValueError("%M needs an hour, and %d a month; the month is %m and the minute is %M")
    return given


TimeFormat = Annotated[str, Field(max_length=100), AfterValidator(_validate)]
