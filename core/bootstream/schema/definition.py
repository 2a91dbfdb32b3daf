"""What a metric is: which fields of an event it reads, and how it weights them."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bootstream.errors import UsageError, quoted
from bootstream.schema.choices import Method, Stat
from bootstream.schema.covariates import MAX_COVARIATE_COLUMNS, Covariate
from bootstream.schema.durations import Duration
from bootstream.schema.experiments import Join
from bootstream.schema.expressions.program import MAX_FIELDS, NO_PROGRAM, Program, Type
from bootstream.schema.filters import Filter
from bootstream.schema.model import FieldName, Model, OneOrMany
from bootstream.schema.paths import OUTER
from bootstream.schema.retention import Retention
from bootstream.schema.shared_keys import MaxGroups, Replicates, Seed
from bootstream.schema.time_formats import TimeFormat
from bootstream.schema.zones import Zone, ZoneName

# These limits are choices. They bound the memory and time that one metric can take.
MAX_DIMENSIONS = 65_536
MAX_CELL_BYTES = 64 * 2**20
# Entities are counted once for every subset of the group fields.
MAX_DISTINCT_GROUP_FIELDS = 3
_DEDUPLICATE_FOR = "1d"

# These do not change what the sums mean, so a stored metric may change them at any time.
_FREE_KEYS = {
    "source", "retention", "max_groups", "description", "stat", "method", "sparse", "compact",
    "deduplicate_for", "unit", "better",
}  # fmt: skip

Scheme = Literal["poisson", "half", "exponential", "multinomial"]


class Definition(Model):
    """The keys of a `[metrics.NAME]` table, and the arguments of `Bootstrap`."""

    source: str | None = Field(None, description="The source that feeds the metric.")
    value: FieldName | None = Field(None, description="The field to measure; none counts events.")
    entities: OneOrMany[FieldName] = Field(
        (), max_length=4, description="Fields that name what events share: a user, an item."
    )
    group_by: OneOrMany[FieldName] = Field(
        (), max_length=8, description="Fields that questions may split or narrow by."
    )
    time: FieldName | None = Field(None, description="The field with the event's time.")
    replicates: Replicates = 1000
    weights: Scheme = Field("poisson", description="The distribution of the weights.")
    seed: Seed = 0
    filter: Filter = Field(default_factory=dict, description="Which events count.")
    denominator: FieldName | None = Field(None, description="The field that a ratio divides by.")
    covariates: OneOrMany[Covariate] = Field(
        (),
        description="Fields for correlation, adjustment and regression. Expand one as "
        "x:spline=8, x:polynomial=2, x:steps=4 or x:levels.",
    )
    out_of_bag: bool = Field(False, description="Keep what a regression's out-of-bag error needs.")
    binary: bool = Field(False, description="The value is 0 or 1.")
    quantiles: bool = Field(False, description="Keep what the median and percentiles need.")
    distinct: bool = Field(False, description="Count each entity once per group.")
    vector: FieldName | tuple[FieldName, ...] | None = Field(
        None, description="For drift: a field with a list of numbers, or a field per dimension."
    )
    dimensions: int | None = Field(
        None, ge=1, le=MAX_DIMENSIONS, description="How many numbers a vector has."
    )
    sample_size: int = Field(250, ge=10, le=2000, description="How many vectors a cell keeps.")
    retention: Retention = Field(default_factory=Retention)
    max_groups: MaxGroups = 1000
    description: str = Field("", max_length=1000)
    time_format: TimeFormat | None = Field(
        None,
        description="How times are written: seconds, milliseconds, microseconds, nanoseconds or "
        "days since 1970, or a strftime pattern such as %d/%m/%Y.",
    )
    stat: Stat | None = Field(None, description="The statistic of a question that names none.")
    method: Method | None = Field(None, description="The method of a question that names none.")
    sparse: bool = Field(True, description="In a store, small cells keep hashed rows, not sums.")
    compact: bool = Field(False, description="In a store, round the replicates of closed buckets.")
    unnest: FieldName | None = Field(None, description="A list whose elements are the events.")
    fields: dict[FieldName, str] = Field(
        default_factory=dict,
        max_length=MAX_FIELDS,
        description="Derived fields, each with its SQL expression over one event.",
    )
    event_id: FieldName | None = Field(
        None, description="The field with an event's id. An event that is sent again counts once."
    )
    deduplicate_for: Duration = Field(
        _DEDUPLICATE_FOR, description="How far apart in time two events with one id are one event."
    )
    timezone: ZoneName = Field(
        None,
        description="Where days begin, and the zone of times with no offset, such as Asia/Kolkata.",
    )
    unit: str | None = Field(None, max_length=20, description="The value's unit, such as ms.")
    better: Literal["higher", "lower"] | None = Field(
        None, description="Which direction of change is an improvement."
    )

    @model_validator(mode="before")
    @classmethod
    def _count_vector_fields(cls, given: Any) -> Any:
        vector = given.get("vector") if isinstance(given, Mapping) else None
        if isinstance(vector, str) or not isinstance(vector, Iterable):
            return given
        if len(names := list(vector)) < 2:
            return {**given, "vector": names[0] if names else None}
        if given.get("dimensions") not in (None, len(names)):
            raise ValueError(f"vector names {len(names):,} fields; leave dimensions out")
        return {**given, "vector": names, "dimensions": len(names)}

    @model_validator(mode="after")
    def _validate_keys(self) -> Self:
        lists = {"entities": self.entities, "group_by": self.group_by, "vector": self.vector_fields}
        for key, names in lists.items():
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"{key} names {quoted(twice[0])} twice; keep one")
        for key in ("binary", "quantiles", "denominator", "covariates"):
            if getattr(self, key) and self.value is None:
                raise ValueError(f"{key} needs a value; name the field to measure")
        pairs = ("out_of_bag", "covariates"), ("dimensions", "vector"), ("time_format", "time")
        for key, needed in pairs:
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} needs {needed} to be set")
        if self.out_of_bag and self.weights == "exponential":
            raise ValueError("exponential weights are never zero, so no event is out of bag")
        if self.distinct and len(self.entities) != 1:
            raise ValueError(
                f"counting distinct entities needs exactly one entity field, "
                f"not {len(self.entities)}"
            )
        if self.vector and len(self.entities) > 1:
            raise ValueError("drift keeps one vector for each entity, so name one entity field")
        if self.distinct and len(self.group_by) > MAX_DISTINCT_GROUP_FIELDS:
            raise ValueError(f"distinct allows {MAX_DISTINCT_GROUP_FIELDS} group fields at most")
        if (columns := self.width - self.first_covariate) > MAX_COVARIATE_COLUMNS:
            raise ValueError(
                f"the covariates make {columns} columns; the limit is {MAX_COVARIATE_COLUMNS}"
            )
        if 8 * self.terms * self.replicates > MAX_CELL_BYTES:
            raise ValueError(
                f"one cell would take over {MAX_CELL_BYTES >> 20} MB; "
                "use fewer covariates or replicates"
            )
        return self

    @model_validator(mode="after")
    def _validate_event_keys(self) -> Self:
        if self.deduplicate_for != _DEDUPLICATE_FOR and not self.event_id:
            raise ValueError("deduplicate_for needs event_id to be set")
        if self.deduplicate_for == "0":
            raise ValueError('deduplicate_for must be longer than zero, such as "1h"')
        if self.unnest in self.fields:
            raise ValueError("unnest names a list in the event, which cannot be a derived field")
        if self.unnest and self.unnest.startswith(OUTER):
            raise ValueError(f"unnest names a list in the outer event already; leave out {OUTER}")
        self.program  # noqa: B018 - it raises for an invalid expression
        return self

    @property
    def join(self) -> Join | None:
        """The experiment, if the metric is one of its outcomes."""
        return None

    @property
    def sides(self) -> tuple["Definition", ...]:
        """What reads the metric's events: itself, or the two sides of its join."""
        return (self,)

    @property
    def is_side(self) -> bool:
        """Whether it reads one side of a join, whose times keep their fractions of a second."""
        return False

    def hashed_name(self, entity_field: str) -> str:
        """The name that is hashed with each id of this field."""
        return entity_field

    @property
    def sources(self) -> tuple[str, ...]:
        """The names of the sources that feed it."""
        return tuple(dict.fromkeys(side.source for side in self.sides if side.source is not None))

    def sides_of(self, source: str | None) -> tuple["Definition", ...]:
        """The sides that read one of its sources. With only one source, the name is not used."""
        if self.join and self.join.has_two_sources:
            return tuple(side for side in self.sides if side.source == source)
        return self.sides

    @property
    def zone(self) -> Zone:
        """Its `timezone`, or UTC."""
        return Zone(self.timezone)

    @property
    def first_covariate(self) -> int:
        """Where the covariates start among an event's numbers: value, denominator, covariates."""
        return 2 if self.denominator else 1

    @property
    def width(self) -> int:
        """How many numbers an event has."""
        return self.first_covariate + sum(covariate.width for covariate in self.covariates)

    @property
    def terms(self) -> int:
        """How many sums a replicate has: the upper triangle of z·zᵀ, for z = (1, numbers…)."""
        size = 1 + self.width
        return size * (size + 1) // 2

    @property
    def vector_fields(self) -> tuple[str, ...]:
        """One that holds a list, or one for each dimension."""
        return (self.vector,) if isinstance(self.vector, str) else self.vector or ()

    @property
    def named_fields(self) -> tuple[str, ...]:
        """The fields that have a role, whether they are derived or the event's own."""
        named = (
            self.value,
            self.denominator,
            *(covariate.field for covariate in self.covariates),
            *self.entities,
            *self.group_by,
            self.time,
            *self.vector_fields,
            *self.filter,
            self.event_id,
        )
        return tuple(dict.fromkeys(name for name in named if name is not None))

    @property
    def id_fields(self) -> tuple[str, ...]:
        """The named fields that hold ids."""
        return (*self.entities, self.event_id) if self.event_id else self.entities

    @property
    def text_fields(self) -> set[str]:
        """The named fields that are read as text."""
        levels = [each.field for each in self.covariates if each.reads_text]
        choices = [field for field, condition in self.filter.items() if condition.one_of]
        return {*self.id_fields, *self.group_by, *levels, *choices}

    @property
    def number_fields(self) -> set[str]:
        """The named fields that are read as numbers, including those of range filters."""
        numbers = {each.field for each in self.covariates if not each.reads_text}
        ranges = {field for field, condition in self.filter.items() if condition.is_range}
        if isinstance(self.vector, tuple):
            numbers |= set(self.vector)
        return numbers | ranges | set(filter(None, (self.value, self.denominator)))

    @property
    def program(self) -> Program:
        """The compiled expressions of the derived fields that are used."""
        if not self.fields:
            return NO_PROGRAM
        from bootstream.schema.expressions.compiler import compile_fields  # late: it is slow

        types: dict[str, Type] = dict.fromkeys(self.number_fields - self.text_fields, "number")
        if self.time and not self.time_format:
            types[self.time] = "time"
        wanted = [(f, types.get(f, "text")) for f in self.named_fields if f in self.fields]
        return compile_fields(tuple(self.fields.items()), tuple(wanted))

    @property
    def inputs(self) -> tuple[str, ...]:
        """Every field that the metric reads from an event."""
        return self.inputs_except(())

    def inputs_except(self, paths: Container[str]) -> tuple[str, ...]:
        """`inputs`, but for these paths. With `unnest`, both `x` and `$.x` need the input `x`."""
        own = [field for field in self.named_fields if field not in self.fields]
        read = [field for field in (*own, *self.program.inputs()) if field not in paths]
        if self.unnest:
            read = [*(field.removeprefix(OUTER) for field in read), self.unnest]
        return tuple(dict.fromkeys(read))

    @property
    def optional_inputs(self) -> frozenset[str]:
        """The paths that an expression can do without, and that have no role of their own."""
        return self.program.optional - (set(self.named_fields) - self.fields.keys())

    def inputs_of(self, fields: Iterable[str]) -> set[str]:
        """The fields of the event that these named fields come from."""
        outputs = self.program.outputs
        return {each for f in fields for each in (outputs[f].inputs if f in outputs else [f])}

    def check_live(self, name: str) -> None:
        """Raises `UsageError` if the metric needs a fixed set of events, so cannot be live."""
        cause = None
        if self.weights == "multinomial":
            cause = (
                "multinomial weights resample a fixed set of events, and a stream has no end; "
                "use poisson weights, their large-sample limit"
            )
        elif unresolved := [each for each in self.covariates if not each.is_resolved]:
            cause = (
                f"a stream cannot be read ahead to choose the {unresolved[0].expansion} of "
                f"{quoted(unresolved[0].field)}; list its knots or levels"
            )
        elif self.vector and not self.dimensions:
            cause = "a live vector needs dimensions; set it to the length of the list"
        elif 8 * (self.dimensions or 0) * self.sample_size > MAX_CELL_BYTES:
            cause = f"one cell would take over {MAX_CELL_BYTES >> 20} MB; lower sample_size"
        if cause:
            raise UsageError(f"metric {quoted(name)}: {cause}")

    def differences(self, other: "Definition") -> list[str]:
        """The keys that make `other`'s sums incompatible with these, each with both values."""
        mine, theirs = self._sum_settings(), other._sum_settings()
        if mine.keys() != theirs.keys():
            return ["that only one is an outcome of an experiment"]
        return [
            f"{key} ({mine[key]!r} and {theirs[key]!r})" for key in mine if mine[key] != theirs[key]
        ]

    def _sum_settings(self) -> dict[str, Any]:
        keys = self.model_dump(mode="json", exclude=_FREE_KEYS)
        return keys | {"entities": sorted(self.entities), "fields": dict(self.program.canonical)}
