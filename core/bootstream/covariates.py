"""A covariate, and the columns of numbers that it becomes."""

from typing import TYPE_CHECKING, Any

from pydantic import Field, model_validator

from bootstream.model import Model

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Covariate(Model):
    field: str = Field(min_length=1, max_length=256)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"field": given} if isinstance(given, str) else given

    @property
    def width(self) -> int:
        return 1

    @property
    def reads_text(self) -> bool:
        """Whether `expand` takes the field as text (an object array) and not as numbers."""
        return False

    def expand(self, column: "NDArray[Any]") -> "NDArray[np.float64]":
        """An (events, width) matrix. A row that holds NaN marks an event to reject."""
        return column.reshape(-1, 1)
