"""The parameters of each question, declared once for Python, HTTP and the command line."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from bootstream.errors import quoted
from bootstream.schema.choices import STATS, Method, Stat
from bootstream.schema.covariates import MAX_COVARIATE_COLUMNS, SMALLEST_SPLINE
from bootstream.schema.definition import Definition
from bootstream.schema.durations import MINUTE, Duration, instant, seconds
from bootstream.schema.groups import as_text
from bootstream.schema.model import Model, OneOrMany

Effect = Literal["difference", "relative"]
_BASELINE = "The group to compare with: a value of the first `by` field, or field:value."


def _pairs(given: Any) -> Any:
    """`{"country": ["DE", "FR"]}` → `("country:DE", "country:FR")`."""
    if not isinstance(given, Mapping):
        return () if given is None else [as_text(item) or "" for item in _each(given)]
    values = {key: _each(value) for key, value in given.items()}
    for key in (key for key in values if not values[key]):
        raise ValueError(f"{quoted(key)} has an empty list of values; give one or more")
    return [f"{key}:{as_text(one) or ''}" for key in values for one in values[key]]


def _each(given: Any) -> list[Any]:
    for method in ("tolist", "to_pylist"):  # numpy and pandas; Arrow
        given = getattr(given, method)() if hasattr(given, method) else given
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if several else [given]


def _sizes(given: Any) -> list[int]:
    """`"4..6,10"` → `[4, 5, 6, 10]`."""
    sizes: set[int] = set()
    for piece in (piece for item in _pairs(given) for piece in item.split(",")):
        match = re.fullmatch(r"([0-9]{1,9})(?:(?:\.\.|-)([0-9]{1,9}))?", piece.strip())
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not SMALLEST_SPLINE <= first <= last <= MAX_COVARIATE_COLUMNS:
            raise ValueError(
                f"{quoted(piece)} is not a size from {SMALLEST_SPLINE} to {MAX_COVARIATE_COLUMNS}; "
                'write "8", or a range as "4..20"'
            )
        sizes.update(range(first, last + 1))
    return sorted(sizes)


def _instant(given: Any) -> datetime:
    try:
        if isinstance(given, date):
            given = given.isoformat()
        text = str(given).strip()
        if re.fullmatch(r"-?[0-9]{9,}(\.[0-9]*)?", text) or isinstance(given, int | float):
            number = float(text)
            while 1e11 <= abs(number) < 1e20:  # ms, µs or ns: 1e11 seconds is after the year 5000
                number /= 1000
            moment = instant(number)
        else:
            # An unescaped "+" in a URL arrives as a space.
            moment = datetime.fromisoformat(
                re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:\d\d)$", r"\1+\2", text)
            )
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(
            f'{quoted(given)} is not a time; write it as "2026-03-01T12:00Z" or in epoch seconds'
        ) from None
    if not 1000 <= moment.year < 9000:
        raise ValueError(f"{quoted(given)} is outside the years 1000 to 8999")
    return moment


Pairs = Annotated[tuple[str, ...], BeforeValidator(_pairs)]
Instant = Annotated[datetime, BeforeValidator(_instant)]


class IntervalOptions(NamedTuple):
    """What an interval depends on, of a query and its metric."""

    level: float
    method: Method
    horizon: int
    entity_fields: int
    calibrate: bool
    """Remove the variance that product weights count too often."""

    @property
    def tail(self) -> float:
        """The chance that is allowed on each side."""
        return (1 - self.level) / 2


class Query(Model):
    """What every question takes."""

    level: float = Field(0.95, gt=0, lt=1, description="The interval's confidence level.")
    method: Method = Field(
        "expanded", description="How replicates become an interval. A metric may set its own."
    )
    horizon: int = Field(
        5000, ge=1, le=10**15, description="The event count at which `anytime` is tightest."
    )
    where: Pairs = Field(
        (), description="Keep groups with field:value. Values of one field are alternatives."
    )
    last: Duration | None = Field(None, description="A window that ends now, such as 15m.")
    since: Instant | None = Field(None, description="The window's start; UTC by default.")
    until: Instant | None = Field(None, description="The window's end, not included.")

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        if self.last and (self.since or self.until):
            raise ValueError("give last, or since and until, but not both")
        if self.last == "0":
            raise ValueError('last must be longer than zero, such as "15m"')
        if self.since and self.until and self.since >= self.until:
            raise ValueError("since must come before until")
        return self

    def interval(self, definition: Definition) -> IntervalOptions:
        """The options for an interval of this metric. `anytime` follows the metric's `method`."""
        method, fields = self.method, len(definition.entities)
        calibrate = (definition.method if method == "anytime" else method) == "calibrated"
        return IntervalOptions(self.level, method, self.horizon, fields, calibrate)

    @property
    def windowed(self) -> bool:
        return bool(self.last or self.since or self.until)


class EstimateQuery(Query):
    """A statistic with its interval, per group."""

    stat: Stat = Field(
        "mean",
        description=f"One of {', '.join(STATS)}, or pNN such as p95. A metric may set its own.",
    )
    by: OneOrMany[str] = Field((), description="Group fields to split by.")


class ReplicatesQuery(EstimateQuery):
    """The replicate values of a statistic, or of its comparison with a baseline."""

    baseline: Pairs = Field((), description=_BASELINE)
    effect: Effect = Field("difference", description="How a group is compared with the baseline.")
    adjust: bool = Field(False, description="Reduce the variance with the covariates (CUPED).")

    @property
    def compares(self) -> bool:
        return bool(self.baseline) or self.effect != "difference" or self.adjust


class CompareQuery(ReplicatesQuery):
    """Each group against a baseline."""

    split: Pairs = Field(
        (), description='The planned share of each arm, as arm:share, or "equal", to check.'
    )


class SeriesQuery(CompareQuery):
    """An estimate, or a comparison with a baseline, over time."""

    step: Duration | None = Field(None, description="The length of a step, in whole minutes.")
    cumulative: bool = Field(False, description="Each step includes the earlier steps.")

    @model_validator(mode="after")
    def _whole_minutes(self) -> Self:
        if self.step and (self.step == "0" or seconds(self.step) % MINUTE):
            raise ValueError('step must be a whole number of minutes, such as "5m" or "1h"')
        return self


class DiagnoseQuery(ReplicatesQuery):
    """How much the entities matter to a statistic, or to one comparison."""


class RegressQuery(Query):
    """Least squares of the value on the covariates."""

    by: OneOrMany[str] = Field((), description="Group fields to split by; each group gets a fit.")
    at: Pairs = Field(
        (),
        description="Where to give the curve: field:1,2,5 or field:0..60. Values with no field "
        "are of the first covariate.",
    )
    sizes: Annotated[tuple[int, ...], BeforeValidator(_sizes)] = Field(
        (), description="Spline sizes to compare by out-of-bag error, such as 4..20. For files."
    )


class DriftQuery(Query):
    """Whether the vectors of two groups, or of two windows, differ."""

    by: OneOrMany[str] = Field((), description="Group fields to split by.")
    baseline: Pairs = Field((), description=_BASELINE)
    earlier: Duration | None = Field(
        None, description="Compare the window with the one this much earlier, such as 1d."
    )
    baseline_since: Instant | None = Field(None, description="The start of a baseline window.")
    baseline_until: Instant | None = Field(None, description="The end of a baseline window.")
    projections: int = Field(32, ge=1, le=1000, description="How many random projections.")
    permutations: int = Field(999, ge=19, le=10_000, description="How many permutations.")

    @model_validator(mode="after")
    def _one_baseline(self) -> Self:
        since, until = self.baseline_since, self.baseline_until
        if sum(map(bool, (self.baseline, self.earlier, since or until))) > 1:
            raise ValueError("give one of baseline, earlier, or baseline_since and baseline_until")
        if self.earlier and (self.earlier == "0" or seconds(self.earlier) % MINUTE):
            raise ValueError('earlier must be a whole number of minutes, such as "1h" or "7d"')
        if since and until and since >= until:
            raise ValueError("baseline_since must come before baseline_until")
        if (self.earlier or (since and not until)) and not (self.last or self.since):
            raise ValueError("name the window to compare with the baseline: give last or since")
        if self.method != "expanded":
            raise ValueError("drift is a permutation test, and takes no method")
        return self

    @property
    def compares_windows(self) -> bool:
        return bool(self.earlier or self.baseline_since or self.baseline_until)
