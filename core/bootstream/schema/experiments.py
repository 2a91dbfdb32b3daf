"""What an experiment is: its exposures, and the outcomes that are joined to them."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bootstream.errors import quoted
from bootstream.schema.choices import Method
from bootstream.schema.durations import Duration
from bootstream.schema.expressions.program import MAX_FIELDS
from bootstream.schema.filters import Filter
from bootstream.schema.groups import as_text
from bootstream.schema.model import FieldName, Model, OneOrMany
from bootstream.schema.names import is_name
from bootstream.schema.pairs import Pairs
from bootstream.schema.retention import Retention
from bootstream.schema.shared_keys import Horizon, MaxGroups, Replicates, Seed
from bootstream.schema.splits import planned_shares
from bootstream.schema.time_formats import TimeFormat
from bootstream.schema.zones import ZoneName

MAX_OUTCOMES = 100  # a choice: each is a metric, with its own state for every entity

Aggregate = Literal["sum", "count", "any", "max"]


class EventKeys(Model):
    """Which events are exposures, or count for an outcome. They mean the same as on a metric."""

    source: str | None = Field(None, description="The source of the events.")
    filter: Filter = Field(default_factory=dict, description="Which events count.")
    time_format: TimeFormat | None = Field(None, description="How times are written.")
    fields: dict[FieldName, str] = Field(
        default_factory=dict, max_length=MAX_FIELDS, description="Derived fields, each in SQL."
    )
    unnest: FieldName | None = Field(None, description="A list whose elements are the events.")
    event_id: FieldName | None = Field(None, description="The field with an event's id.")
    deduplicate_for: Duration | None = Field(
        None, description="How far apart in time two events with one id are one event."
    )


class Outcome(EventKeys):
    """The keys of an `[experiments.NAME.outcomes.NAME]` table."""

    entity: FieldName | None = Field(None, description="The field with the entity's id.")
    time: FieldName | None = Field(None, description="The field with the event's time.")
    value: FieldName | None = Field(None, description="The field to measure; none counts events.")
    aggregate: Aggregate = Field("sum", description="How an entity's events become one number.")
    within: Duration | None = Field(None, description="How long after exposure events count.")
    cap: float | None = Field(None, gt=0, description="The most that an entity's total can be.")
    before: Duration | None = Field(
        None, description="How long before exposure events count for the covariate of `adjust`."
    )
    better: Literal["higher", "lower"] | None = Field(
        None, description="Which direction of change is an improvement."
    )
    unit: str | None = Field(None, max_length=20, description="The value's unit, such as $.")
    description: str = Field("", max_length=1000)

    @model_validator(mode="after")
    def _validate_keys(self) -> Self:
        for key in ("within", "before"):
            if getattr(self, key) == "0":
                raise ValueError(f'{key} must be longer than zero, such as "7d"; or leave it out')
        if self.aggregate == "max" and self.value is None:
            raise ValueError('aggregate "max" needs a value; name the field to measure')
        if self.aggregate == "any" and self.cap is not None and self.cap < 1:
            raise ValueError('aggregate "any" gives 0 or 1; leave cap out')
        return self


class ExposureKeys(EventKeys):
    """The keys of an `[experiments.NAME]` table, without its outcomes."""

    entity: FieldName = Field(description="The field with the id of what is assigned: a user.")
    variant: FieldName = Field(description="The field with an exposure's variant.")
    time: FieldName = Field(description="The field with the event's time.")
    baseline: str | None = Field(None, description="The variant that the others are compared with.")
    split: Pairs = Field((), description='The planned share of each arm, or "equal", to check.')
    group_by: OneOrMany[FieldName] = Field(
        (), max_length=7, description="Fields of the first exposure that questions may split by."
    )
    lateness: Duration = Field("1d", description="How far out of order exposures may arrive.")
    horizon: Horizon | None = Field(
        None, description="The entity count at which `anytime` is tightest."
    )
    timezone: ZoneName = Field(None, description="Where days begin, such as Asia/Kolkata.")
    replicates: Replicates = 1000
    weights: Literal["poisson", "half", "exponential"] = Field(
        "poisson", description="The distribution of the weights."
    )
    seed: Seed = 0
    method: Method | None = Field(None, description="The method of a question about one outcome.")
    retention: Retention = Field(default_factory=Retention)
    max_groups: MaxGroups = 1000
    sparse: bool = Field(True, description="In a store, small cells keep hashed rows, not sums.")
    description: str = Field("", max_length=1000)

    @field_validator("baseline", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return as_text(given) if isinstance(given, str | int | float) else given

    @model_validator(mode="after")
    def _validate_keys(self) -> Self:
        planned_shares(self.split)
        if self.variant in self.group_by:
            raise ValueError(f"group_by names {quoted(self.variant)}, the variant; leave it out")
        return self


class ExperimentDefinition(ExposureKeys):
    """The keys of an `[experiments.NAME]` table, and the arguments of `Experiment`."""

    outcomes: dict[str, Outcome] = Field(
        default_factory=dict, max_length=MAX_OUTCOMES, description="What is measured, by name."
    )

    @model_validator(mode="after")
    def _has_outcomes(self) -> Self:
        if not self.outcomes:
            raise ValueError(
                'it has no outcome; add one, as in outcomes = { revenue = { value = "total" } }'
            )
        for name in self.outcomes:
            if not is_name(name):
                raise ValueError(
                    f"outcomes: {quoted(name)} cannot be a name; use letters, digits, and _ . -"
                )
        return self


class Join(ExposureKeys):
    """An experiment with one of its outcomes."""

    name: str
    order: int
    """The outcome's index among the experiment's outcomes."""
    outcome: Outcome

    @property
    def has_two_sources(self) -> bool:
        return self.outcome.source not in (None, self.source)
