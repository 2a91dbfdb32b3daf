"""A metric's compiled expressions: steps that each add columns to a batch."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

# These limits are choices. They bound the time to compile, and the depth of recursion.
MAX_FIELDS = 50
MAX_LENGTH = 4000
MAX_NESTING = 32

Type = Literal["number", "text", "name", "boolean", "time", "number or time", "presence"]
"""How a value is read. A `name` is text in the form in which groups are compared, and `presence`
is true or else null, whatever the value."""


class Read(NamedTuple):
    """Read an event's field, or an earlier column, as a type.

    It adds `column`, and `column` + `FAILED`, which is true where the value is not of that type. A
    `number or time` that is a time goes to `column` + `AS_TIME`.
    """

    column: str
    source: str
    is_input: bool
    """Whether `source` is a field of the event."""
    type: Type


FAILED, AS_TIME = "_failed", "_time"
ZEROS = "zeros"
"""A column of zeros, which is there before the first step."""


class Compute(NamedTuple):
    """Add a column from SQL. No value can make it raise an error."""

    column: str
    sql: str


class Cause(NamedTuple):
    """One way in which an event can fail. It matters only in a branch that the event takes."""

    column: str
    """Of Booleans, true where it applies."""
    problem: str
    input: str | None = None
    """The field of the event that has the problem."""


class Output(NamedTuple):
    """The columns of one derived field."""

    value: str
    failure: str | None
    """It has the index of each event's `Cause`, or null. None if no event can fail."""
    inputs: frozenset[str]
    """The fields of the event that it depends on."""


@dataclass(frozen=True, eq=False)
class Program:
    """The default derives nothing."""

    steps: tuple[Read | Compute, ...] = ()
    """They give the values and the causes."""
    failure_steps: tuple[Compute, ...] = ()
    """They give the failures, and are needed only if some cause applies."""
    causes: tuple[Cause, ...] = ()
    outputs: Mapping[str, Output] = field(default_factory=dict)
    optional: frozenset[str] = frozenset()
    """The inputs that are only tested for presence, or that have a default."""
    canonical: Mapping[str, str] = field(default_factory=dict)
    """Each expression that is used, in one spelling."""

    def inputs(self, types: Collection[Type] | None = None) -> list[str]:
        """The fields of the event that it reads, as any of these types if they are given."""
        reads = [step for step in self.steps if isinstance(step, Read) and step.is_input]
        return list(dict.fromkeys(r.source for r in reads if types is None or r.type in types))


NO_PROGRAM = Program()
