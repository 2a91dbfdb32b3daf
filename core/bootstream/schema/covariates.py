"""A covariate, and the columns of numbers that it becomes."""

import re
from itertools import pairwise
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from bootstream.errors import quoted, suggestion
from bootstream.schema.groups import as_text
from bootstream.schema.model import FieldName, Model

MAX_COVARIATE_COLUMNS = 64  # the size of the sums grows with its square
SMALLEST_SPLINE = 4  # one cubic, with no inner knot

# What each expansion is when its text gives no size, knots or levels.
_DEFAULTS = {"polynomial": 2, "steps": 4, "spline": 7, "levels": ()}
_TEXT = re.compile(rf"(.{{1,256}}?):({'|'.join(_DEFAULTS)})(?:=([^@]*))?(?:@(.*))?")
_MISSPELT = re.compile(r":([a-z]+)=[0-9]+$")


class Covariate(Model):
    """A field, with one expansion at most. As text: `x`, `x:spline=7` or `x:spline@0,5,10`."""

    field: FieldName
    polynomial: int | None = Field(None, ge=1, le=10, description="The degree.")
    centre: float = Field(0, description="Subtracted before a polynomial's powers.")
    steps: int | tuple[float, ...] | None = Field(
        None, description="The values at which a new step starts, or how many steps."
    )
    spline: int | tuple[float, ...] | None = Field(
        None, description="A cubic B-spline's knots with both ends, or its size."
    )
    levels: tuple[str, ...] | None = Field(
        None, description="The values, the reference first. Empty takes them from the data."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if match := _TEXT.fullmatch(given):
            return {"field": match[1], **_expansion(match[2], match[3], match[4])}
        if match := _MISSPELT.search(given):
            raise ValueError(f"no expansion {quoted(match[1])}{suggestion(match[1], _DEFAULTS)}")
        return {"field": given}

    @field_validator("levels", mode="before")
    @classmethod
    def _as_texts(cls, given: Any) -> Any:
        return list(map(as_text, given)) if isinstance(given, list | tuple) else given

    @field_validator("steps", "spline", mode="wrap")
    @classmethod
    def _size_or_knots(cls, given: Any, check: Any) -> Any:
        try:
            return check(given.tolist() if hasattr(given, "tolist") else given)
        except ValueError:
            raise ValueError("give a whole number for the size, or a list of numbers") from None

    @model_validator(mode="after")
    def _validate_expansion(self) -> Self:
        if len(chosen := [name for name in _DEFAULTS if getattr(self, name) is not None]) > 1:
            raise ValueError(f"{quoted(self.field)} has {' and '.join(chosen)}; keep one")
        if self.centre and not self.polynomial:
            raise ValueError("centre is for a polynomial")
        for name, size, count in (("steps", 2, 1), ("spline", SMALLEST_SPLINE, 2)):
            given = getattr(self, name)
            if isinstance(given, int) and given < size:
                raise ValueError(f"{name} needs a size of {size} or more")
            if isinstance(given, tuple) and (
                len(given) < count or any(a >= b for a, b in pairwise(given))
            ):
                raise ValueError(f"{name} needs {count} or more knots, in increasing order")
        if self.levels and len(set(self.levels)) < max(len(self.levels), 2):
            raise ValueError("levels needs two or more values, each once")
        return self

    @property
    def expansion(self) -> str | None:
        return next((name for name in _DEFAULTS if getattr(self, name) is not None), None)

    @property
    def is_resolved(self) -> bool:
        """False while its knots or levels are still to be taken from the data."""
        return self.levels != () and not isinstance(self.steps or self.spline, int)

    @property
    def knots(self) -> tuple[float, ...]:
        given = self.steps or self.spline
        return given if isinstance(given, tuple) else ()

    @property
    def width(self) -> int:
        """The number of columns. The intercept replaces the first step, level or B-spline."""
        if isinstance(size := self.steps or self.spline, int):
            return size - 1
        if self.knots:
            return len(self.knots) + bool(self.spline)
        return len(self.levels) - 1 if self.levels else self.polynomial or 1

    @property
    def terms(self) -> list[str]:
        """A name for each column."""
        name = self.field
        if self.levels:
            return [f"{name}={level}" for level in self.levels[1:]]
        if self.steps and self.knots:
            ends = [f"{knot:.10g}" for knot in self.knots]
            return [*(f"{a} ≤ {name} < {b}" for a, b in pairwise(ends)), f"{name} ≥ {ends[-1]}"]
        if self.steps or self.spline:
            return [f"{name}[{column + 1}]" for column in range(self.width)]
        if self.centre:
            name = f"({name} {'-' if self.centre > 0 else '+'} {abs(self.centre):.10g})"
        return [name, *(f"{name}^{power}" for power in range(2, self.width + 1))]

    @property
    def reads_text(self) -> bool:
        """Whether the field is read as text and not as numbers."""
        return self.levels is not None


def _expansion(name: str, size: str | None, places: str | None) -> dict[str, Any]:
    if name == "polynomial":
        return {name: _DEFAULTS[name] if size is None else size, "centre": places or 0}
    if size is not None and (places is not None or name == "levels"):
        raise ValueError(f"write {name}@A,B,C" + f" or {name}=SIZE" * (name != "levels"))
    if places is not None:
        return {name: places.split(",")}
    return {name: _DEFAULTS[name] if size is None else size}
