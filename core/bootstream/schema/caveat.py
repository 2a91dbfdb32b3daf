"""A warning that goes with an answer. `Warning` is taken by Python."""

from pydantic import BaseModel, ConfigDict


class Caveat(BaseModel):
    """A warning: `code` is for programs and never changes, `message` is for people."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    code: str
    """Such as `few_entities`."""
    message: str
    """The cause and the remedy. Its wording may change."""
