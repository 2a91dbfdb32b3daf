"""How long a metric keeps its time buckets."""

from typing import Any, Self

from pydantic import model_validator

from bootstream.schema.durations import Duration, seconds
from bootstream.schema.model import Model


class Retention(Model):
    """How far back each tier of time buckets reaches. "0" turns one off."""

    minute: Duration = "6h"
    hour: Duration = "7d"
    day: Duration = "400d"

    @model_validator(mode="before")
    @classmethod
    def _reject_single_length(cls, given: Any) -> Any:
        if isinstance(given, str | int):
            raise ValueError('give a length for each tier, as in { minute = "6h", day = "30d" }')
        return given

    @model_validator(mode="after")
    def _coarser_lasts_longer(self) -> Self:
        kept = [seconds(length) for length in (self.minute, self.hour, self.day) if length != "0"]
        if kept != sorted(kept):
            raise ValueError(
                f"a coarser tier must last at least as long as a finer one, but minute is "
                f"{self.minute}, hour {self.hour} and day {self.day}"
            )
        return self

    @property
    def is_off(self) -> bool:
        """Whether no tier keeps any time bucket."""
        return {self.minute, self.hour, self.day} == {"0"}
