"""The points at which a regression's curve is given."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from bootstream.cells import split_pair
from bootstream.errors import UsageError, quoted, suggestion
from bootstream.events.design_matrix import expand
from bootstream.kernel import Floats
from bootstream.schema import MAX_MAGNITUDE, Caveat, Covariate, as_text, composed
from bootstream.sums import Moments

MAX_POINTS = 1000  # bounds the work, since each point needs its own interval
_RANGE_POINTS = 101  # a hundred equal steps, enough to draw a smooth curve

Point = dict[str, float | str]


@dataclass(frozen=True)
class Grid:
    """The points of `at`. By default the first covariate varies, with others at their means."""

    covariates: Sequence[Covariate]
    named: Mapping[str, Sequence[float | str]]

    @classmethod
    def parse(cls, covariates: Sequence[Covariate], at: Sequence[str]) -> Self:
        """Raises `UsageError` for an unknown covariate, an invalid value or too many points."""
        fields = {covariate.field: covariate for covariate in reversed(covariates)}
        first, named = covariates[0], dict[str, list[float | str]]()
        for item in at:
            pair = split_pair(item, fields)
            if pair is None and ":" in item and item not in (first.levels or ()):
                name = item.partition(":")[0]
                raise UsageError(f"at: no covariate {quoted(name)}{suggestion(name, fields)}")
            name, text = pair or (first.field, item)
            named.setdefault(name, []).extend(_values(fields[name], text or ""))
        usual = 1 if first.field in named else len(first.levels or ()) or _RANGE_POINTS
        if (count := usual * math.prod(map(len, named.values()))) > MAX_POINTS:
            raise UsageError(f"at: that makes {count:,} points, and the limit is {MAX_POINTS:,}")
        return cls(covariates, named)

    def warnings(self) -> Iterator[Caveat]:
        for each in self.covariates:
            numbers = [x for x in self.named.get(each.field, ()) if isinstance(x, float)]
            knots = each.knots if each.spline else ()
            if knots and any(not knots[0] <= x <= knots[-1] for x in numbers):
                yield Caveat(
                    code="beyond_knots",
                    message=f"The spline of {quoted(each.field)} runs from {knots[0]:g} to "
                    f"{knots[-1]:g}. Outside that range, the curve is constant.",
                )

    def points(self, moments: Moments, column: int) -> list[Point]:
        """Every combination of the values. `column` is the first covariate's index in `moments`."""
        first = self.covariates[0]
        axes = {first.field: self.named.get(first.field) or _range(first, moments, column)}
        axes |= {name: list(dict.fromkeys(values)) for name, values in self.named.items()}
        # The first covariate changes fastest, so that each curve's points are together.
        every = product(*reversed(axes.values()))
        return [dict(zip(axes, reversed(values), strict=True)) for values in every]

    def design_matrix(self, points: Sequence[Point], means: Floats) -> Floats:
        """A row for each point: a 1 and then the covariates' columns."""
        matrix, start = np.tile(np.append(1.0, means), (len(points), 1)), 1
        for covariate in self.covariates:
            if covariate.field in points[0]:
                matrix[:, start : start + covariate.width] = _expanded(covariate, points)
            start += covariate.width
        return matrix


def _expanded(covariate: Covariate, points: Sequence[Point]) -> Floats:
    values = [point[covariate.field] for point in points]
    if covariate.reads_text:
        columns = expand(covariate, np.array([composed(as_text(v) or "") for v in values], object))
    else:
        with np.errstate(over="ignore"):
            columns = expand(covariate, np.array([_number(str(value)) for value in values]))
    if not (np.abs(columns) <= MAX_MAGNITUDE).all():
        raise UsageError(f"at: {quoted(covariate.field)} cannot have those values; give others")
    return columns


def _values(covariate: Covariate, text: str) -> Sequence[float | str]:
    if covariate.levels is not None:
        levels = [text] if text in covariate.levels else [as_text(t) or "" for t in text.split(",")]
        for level in levels:
            if covariate.levels and composed(level) not in map(composed, covariate.levels):
                fix = suggestion(level, covariate.levels)
                raise UsageError(f"at: {quoted(covariate.field)} has no {quoted(level)}{fix}")
        return levels
    values: list[float] = []
    for piece in text.split(","):
        start, dots, end = piece.partition("..")
        values += _between(_number(start), _number(end)) if dots else [_number(piece)]
    return values


def _number(text: str) -> float:
    try:
        if abs(number := float(text)) <= MAX_MAGNITUDE:
            return number
    except ValueError:
        pass
    raise UsageError(f'at: {quoted(text)} is not a usable number; write "1,2,5", or "0..60"')


def _range(covariate: Covariate, moments: Moments, column: int) -> Sequence[float | str]:
    if covariate.levels:
        return covariate.levels
    if knots := covariate.knots:
        if covariate.spline:
            return _between(knots[0], knots[-1])
        margin = (knots[-1] - knots[0]) / (len(knots) - 1) if knots[1:] else abs(knots[0]) or 1
        return _between(knots[0] - margin, knots[-1] + margin)
    # The sums do not hold a covariate's range, so assume that it is uniform: mean ± √3 σ.
    mean = covariate.centre + float(moments.mean(column)[0])
    half = math.sqrt(3 * moments.covariance(column, column)[0])
    if not half:
        return [mean]
    digits = 1 - math.floor(math.log10(half))
    return _between(round(mean - half, digits), round(mean + half, digits))


def _between(start: float, end: float) -> list[float]:
    return [float(f"{x:.15g}") for x in np.linspace(start, end, _RANGE_POINTS)]
