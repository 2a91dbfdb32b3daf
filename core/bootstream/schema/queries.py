"""The parameters of each question, declared once for Python, HTTP and the command line."""

import math
import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from bootstream.errors import UsageError, quoted
from bootstream.schema.choices import STATS, Method, Stat
from bootstream.schema.covariates import MAX_COVARIATE_COLUMNS, SMALLEST_SPLINE
from bootstream.schema.definition import Definition
from bootstream.schema.durations import MINUTE, Duration, seconds
from bootstream.schema.model import Model, OneOrMany
from bootstream.schema.pairs import Pairs, as_pairs
from bootstream.schema.shared_keys import Horizon
from bootstream.schema.window_ends import Moment, epoch_seconds, is_reversed
from bootstream.schema.zones import Zone

Effect = Literal["difference", "relative"]
_HORIZON = 5000  # a choice; docs/methods.md says how to set it
_BASELINE = "The group to compare with: a value of the first `by` field, or field:value."
_SPLIT = 'The planned share of each arm, as arm:share, or "equal", to check.'


def _sizes(given: Any) -> list[int]:
    """`"4..6,10"` → `[4, 5, 6, 10]`."""
    sizes: set[int] = set()
    for piece in (piece for item in as_pairs(given) for piece in item.split(",")):
        match = re.fullmatch(r"([0-9]{1,9})(?:(?:\.\.|-)([0-9]{1,9}))?", piece.strip())
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not SMALLEST_SPLINE <= first <= last <= MAX_COVARIATE_COLUMNS:
            raise ValueError(
                f"{quoted(piece)} is not a size from {SMALLEST_SPLINE} to {MAX_COVARIATE_COLUMNS}; "
                'write "8", or a range as "4..20"'
            )
        sizes.update(range(first, last + 1))
    return sorted(sizes)


def _is_whole_minutes(duration: str) -> bool:
    return duration != "0" and seconds(duration) % MINUTE == 0


class IntervalOptions(NamedTuple):
    """The parameters of a query and of its metric that an interval depends on."""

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
    horizon: Horizon = Field(
        _HORIZON, description="The event count at which `anytime` is tightest."
    )
    where: Pairs = Field(
        (), description="Keep groups with field:value. Values of one field are alternatives."
    )
    last: Duration | None = Field(None, description="A window that ends now, such as 15m.")
    since: Moment | None = Field(
        None, description="The window's start: a time, or -25h for that long ago."
    )
    until: Moment | None = Field(None, description="The window's end, not included.")

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        if self.last and (self.since or self.until):
            raise ValueError("give last, or since and until, but not both")
        if self.last == "0":
            raise ValueError('last must be longer than zero, such as "15m"')
        if is_reversed(self.since, self.until):
            raise ValueError("since must come before until")
        return self

    def interval(self, definition: Definition) -> IntervalOptions:
        """The options for an interval of this metric. `anytime` follows the metric's `method`."""
        method, fields = self.method, len(definition.entities)
        calibrate = (definition.method if method == "anytime" else method) == "calibrated"
        return IntervalOptions(self.level, method, self.horizon, fields, calibrate)

    def ends(self, zone: Zone, now: int) -> tuple[int | None, int | None]:
        """`since` and `until` in epoch seconds. Raises `UsageError` if they are reversed."""
        since, until = (
            None if end is None else epoch_seconds(end, zone, now)
            for end in (self.since, self.until)
        )
        if since is not None and until is not None and since >= until:
            raise UsageError("since must come before until")
        return (
            None if since is None else math.floor(since),
            None if until is None else math.ceil(until),
        )

    @property
    def windowed(self) -> bool:
        return bool(self.last or self.since or self.until)

    @property
    def slides(self) -> bool:
        """Whether events leave the window as time passes."""
        return bool(self.last) or isinstance(self.since, str)


class Ranking(Model):
    """Which rows of an answer are given, and in what order."""

    sort: str | None = Field(
        None, description="A result field to sort by, with - for descending, such as -estimate."
    )
    limit: int | None = Field(None, ge=1, le=10**9, description="The most rows to give.")


class EarlierWindow(Query):
    """A query that can compare each group with itself, some time before."""

    earlier: Duration | None = Field(
        None, description="Compare each group with itself this much earlier, such as 1d."
    )

    @model_validator(mode="after")
    def _one_baseline(self) -> Self:
        if self.earlier and not _is_whole_minutes(self.earlier):
            raise ValueError('earlier must be a whole number of minutes, such as "1h" or "7d"')
        for key in ("baseline", "split") if self.compares_windows else ():
            if getattr(self, key, None):
                raise ValueError(
                    f"give one of {key}, which compares groups, or a baseline window "
                    "(earlier, or baseline_since and baseline_until)"
                )
        return self

    @property
    def compares_windows(self) -> bool:
        return bool(self.earlier)


class BaselineWindow(EarlierWindow):
    """A query that can compare each group with itself in any other window."""

    baseline_since: Moment | None = Field(None, description="The start of a baseline window.")
    baseline_until: Moment | None = Field(None, description="The end of a baseline window.")

    @model_validator(mode="after")
    def _one_baseline_window(self) -> Self:
        since, until = self.baseline_since, self.baseline_until
        if self.earlier and (since or until):
            raise ValueError("give one of earlier, or baseline_since and baseline_until")
        if is_reversed(since, until):
            raise ValueError("baseline_since must come before baseline_until")
        if (self.earlier or (since and not until)) and not (self.last or self.since):
            raise ValueError("name the window to compare with the baseline: give last or since")
        return self

    @property
    def compares_windows(self) -> bool:
        return bool(self.earlier or self.baseline_since or self.baseline_until)

    @property
    def slides(self) -> bool:
        return super().slides or isinstance(self.baseline_since, str)


class StatisticQuery(Query):
    """A query about a statistic of each group."""

    stat: Stat = Field(
        "mean",
        description=f"One of {', '.join(STATS)}, or pNN such as p95. A metric may set its own.",
    )
    by: OneOrMany[str] = Field((), description="Group fields to split by.")


class EffectQuery(StatisticQuery):
    """A query about a statistic, or about its comparison with a baseline."""

    baseline: Pairs = Field((), description=_BASELINE)
    effect: Effect = Field("difference", description="How a group is compared with the baseline.")
    adjust: bool = Field(False, description="Reduce the variance with the covariates (CUPED).")

    @property
    def compares_windows(self) -> bool:
        return False

    @property
    def compares(self) -> bool:
        asks_for_effect = bool(self.baseline) or self.effect != "difference" or self.adjust
        return asks_for_effect or self.compares_windows


class EstimateQuery(Ranking, StatisticQuery):
    """A statistic with its interval, per group."""


class ReplicatesQuery(BaselineWindow, EffectQuery):
    """The replicate values of a statistic, or of its comparison with a baseline."""


class CompareQuery(Ranking, ReplicatesQuery):
    """Each group against a baseline group, or against itself in a baseline window."""

    split: Pairs = Field((), description=_SPLIT)
    margin: float | None = Field(
        None, ge=0, description="Give a verdict: is the effect beyond, or within, ± this much?"
    )

    @model_validator(mode="after")
    def _verdict_to_sort_by(self) -> Self:
        if self.sort in ("verdict", "-verdict") and self.margin is None:
            raise ValueError("rows have a verdict to sort by only with margin, which may be 0")
        return self


class SeriesQuery(EarlierWindow, EffectQuery):
    """An estimate, or a comparison with a baseline, over time."""

    split: Pairs = Field((), description=_SPLIT)
    step: Duration | None = Field(None, description="The length of a step, in whole minutes.")
    cumulative: bool = Field(False, description="Each step includes the earlier steps.")

    @model_validator(mode="after")
    def _whole_minutes(self) -> Self:
        if self.step and not _is_whole_minutes(self.step):
            raise ValueError('step must be a whole number of minutes, such as "5m" or "1h"')
        return self


class ScorecardQuery(Query):
    """The mean of every outcome of an experiment, in each arm against the baseline."""

    method: Method = Field("anytime", description="How replicates become an interval.")
    horizon: Horizon = Field(
        _HORIZON,
        description="The entity count at which `anytime` is tightest. An experiment may set it.",
    )
    by: OneOrMany[str] = Field((), description="Group fields to split by, beside the variant.")
    baseline: Pairs = Field((), description="The variant to compare with, if not the experiment's.")
    effect: Effect = Field("difference", description="How an arm is compared with the baseline.")
    adjust: bool = Field(False, description="Use CUPED for the outcomes that set `before`.")
    split: Pairs = Field((), description=_SPLIT)
    margin: float = Field(0, ge=0, description="An effect within ± this much is equivalent.")
    effect_size: float | None = Field(
        None, gt=0, description="Say how many more entities and days this effect needs."
    )


class DiagnoseQuery(EffectQuery):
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


class DriftQuery(BaselineWindow):
    """Whether the vectors of two groups, or of two windows, differ."""

    by: OneOrMany[str] = Field((), description="Group fields to split by.")
    baseline: Pairs = Field((), description=_BASELINE)
    projections: int = Field(32, ge=1, le=1000, description="How many random projections.")
    permutations: int = Field(999, ge=19, le=10_000, description="How many permutations.")

    @model_validator(mode="after")
    def _no_method(self) -> Self:
        if self.method != "expanded":
            raise ValueError("drift is a permutation test, and takes no method")
        return self
