"""Which events a metric counts. A filter is data: nothing in it is ever evaluated as code."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_serializer, model_validator

from bootstream.errors import quoted
from bootstream.schema.groups import as_text
from bootstream.schema.model import FieldName, Model

MAX_CHOICES = 10_000  # bounds the size of the definition, which is stored with the metric


class Condition(Model):
    """What one field must hold. Every part that is given must be met.

    A single value, or a list, means `one_of`. Values are compared as text, as groups are.
    """

    one_of: tuple[str, ...] | None = Field(None, min_length=1, max_length=MAX_CHOICES)
    min: float | None = Field(None, description="At least this.")
    max: float | None = Field(None, description="At most this.")
    above: float | None = Field(None, description="More than this.")
    below: float | None = Field(None, description="Less than this.")
    present: bool | None = Field(None, description="Whether the field has a value.")

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, given: Any) -> Any:
        keys = list(given) if isinstance(given, Mapping) else []
        if keys and not get_close_matches(str(keys[0]), cls.model_fields):
            raise ValueError(
                f"unknown key {quoted(keys[0])}; choose from {', '.join(cls.model_fields)}, "
                'or put a dotted path in quotes, as in "user.country"'
            )
        return given if isinstance(given, Mapping | cls) else {"one_of": given}

    @field_validator("one_of", mode="before")
    @classmethod
    def _as_sorted_text(cls, given: Any) -> Any:
        if given is None:
            return None
        texts = set()
        for choice in given if isinstance(given, list | tuple | set | frozenset) else [given]:
            if not isinstance(choice, str | int | float) or (text := as_text(choice)) is None:
                raise ValueError(
                    "a value to match is text, a number, true or false; "
                    "for a missing value, write { present = false }"
                )
            texts.add(text)
        return sorted(texts)

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if not (parts := self._given()):
            raise ValueError("give a value, a list, or one of min, max, above, below and present")
        if self.present is False and len(parts) > 1:
            raise ValueError("present = false cannot be met together with another condition")
        for low in {"min", "above"} & parts.keys():
            for high in {"max", "below"} & parts.keys():
                closed = (low, high) == ("min", "max")
                if parts[low] > parts[high] or (parts[low] == parts[high] and not closed):
                    raise ValueError(
                        f"no number meets both {low} = {parts[low]:g} and {high} = {parts[high]:g}"
                    )
        return self

    @model_serializer
    def _given(self) -> dict[str, Any]:
        return {name: part for name, part in self if part is not None}

    @property
    def is_range(self) -> bool:
        """Whether the field is read as a number."""
        return any(bound is not None for bound in (self.min, self.max, self.above, self.below))


Filter = Annotated[
    dict[FieldName, Condition], AfterValidator(lambda conditions: dict(sorted(conditions.items())))
]
"""An event counts if it meets the condition on every field."""
