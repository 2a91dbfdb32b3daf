"""Least squares of the value on the covariates, in every replicate, from the sums."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np
from numpy.linalg import eigh, norm

from bootstream.kernel import Floats, Integers
from bootstream.schema import Caveat, Definition
from bootstream.statistics.distribution import ONE_ENTITY, BootstrapDistribution
from bootstream.statistics.multinomial import effective_n_of
from bootstream.statistics.parametric import check_model, standard_normals
from bootstream.statistics.rare_values import rare_count
from bootstream.sums import Moments, OutOfBag, Sums

COLLINEAR = 1e-10  # a direction with a smaller share of the variance would fit rounding error
_INESTIMABLE = 1e-4  # a combination with a larger share in the null space cannot be estimated
_ROUNDING = 1e-13  # the relative error that a sum of squares may have
_MIN_NOISE = 1e-11  # a floor for `noise`, since the change of basis adds rounding error too

_EXACT_FIT = Caveat(
    code="no_variation",
    message="The fit passes through every event, so its uncertainty cannot be estimated.",
)
_SINGLE_ENTITY = Caveat(
    code="thin_support",
    message="This depends on about one entity, so its uncertainty cannot be estimated.",
)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Fits are solved in a basis in which the columns are orthonormal over all the events.

    Each replicate's equations are then near the identity, however the columns are scaled.
    A *combination* weights the intercept and the columns: a unit vector is a coefficient, and an
    event's columns after a 1 are the curve there.
    """

    definition: Definition
    moments: Moments
    """Centred on the means."""
    effective_n: float
    units: Floats
    """The intercept's and each column's standard deviation, or 1 where it has none."""
    basis: Floats
    """(1 + columns, rank), for columns that are centred and in `units`."""
    null_space: Floats
    """The other directions, in which the columns are collinear."""
    noise: float
    """An eigenvalue in that basis that is no larger than this is rounding error."""

    @classmethod
    def of(cls, sums: Sums, definition: Definition) -> Self:
        """Find the basis. `sums` must not be empty. The replicates are solved on first use."""
        moments = sums[Moments]
        moments = moments.about(np.array([moments.mean(i)[0] for i in range(definition.width)]))
        gram = _blocks(moments, definition)[0][0] / moments.n
        spread = np.sqrt(np.maximum(np.diagonal(gram), 0))
        units = np.where(spread > 0, spread, 1)
        sizes, axes = eigh(gram / np.outer(units, units))
        kept = sizes > COLLINEAR
        basis = axes[:, kept] / np.sqrt(sizes[kept] * moments.n)
        noise = max(_ROUNDING / float(sizes[kept].min()), _MIN_NOISE)
        entities = effective_n_of(sums, definition)
        return cls(definition, moments, entities, units, basis, axes[:, ~kept], noise)

    @property
    def means(self) -> Floats:
        return self.moments.shift[self.definition.first_covariate :]

    def collinear(self) -> list[int]:
        """The columns, counted from 0, that are combinations of the others and the intercept."""
        return list(np.flatnonzero(norm(self.null_space[1:], axis=1) > _INESTIMABLE))

    @cached_property
    def drops_top_power(self) -> bool:
        """Whether a polynomial's top power is collinear. Rounding may be the cause, and then
        leaving it out fits another curve."""
        covariates, collinear = self.definition.covariates, self.collinear()
        ends = accumulate(each.width for each in covariates)
        return any(
            (each.polynomial or 0) > 1 and end - 1 in collinear
            for each, end in zip(covariates, ends, strict=True)
        )

    def combination(self, weights: Floats, errors: Floats | None = None) -> BootstrapDistribution:
        """A linear combination, NaN where it is not estimable. `errors` are `normal_errors`."""
        centred = np.append(weights[0], weights[1:] - weights[0] * self.means) / self.units
        along = centred @ self.basis
        solutions, null_axes, owners = self._solutions
        values = solutions @ along + weights[0] * self.moments.shift[0]
        values[owners[np.abs(null_axes @ along) > _INESTIMABLE * norm(along)]] = np.nan
        inestimable = norm(centred @ self.null_space) > _INESTIMABLE * norm(centred)
        if inestimable or self.drops_top_power:
            return BootstrapDistribution(values * np.nan, self.moments.n, self.effective_n)
        # In each replicate, the sum of the squares of the events' weights in the estimate.
        squared_weights = self._equations[0] @ along @ along
        support = self._support(squared_weights)
        exact = self.moments.n <= len(along) or self.squared_error <= _ROUNDING * self.total_squares
        result = BootstrapDistribution(
            values,
            self.moments.n,
            self.effective_n,
            textbook_variance=self._error_variance * float(along @ along),
            residual_share=self._residual_share(along, squared_weights),
            support=support,
            linear=self._scores @ along,
            no_interval=_EXACT_FIT if exact else _SINGLE_ENTITY if support < ONE_ENTITY else None,
        )
        if errors is None:
            return self._mark_if_rare(result)
        moves = errors @ along
        drawn = replace(result, values=values[0] + moves, linear=moves[1:], support=math.inf)
        drawn = replace(drawn, no_interval=_EXACT_FIT if exact else None)
        return check_model(drawn, result, self.definition)

    def _mark_if_rare(self, result: BootstrapDistribution) -> BootstrapDistribution:
        """A small level may have no rare value by chance, and then seems not to vary.

        If few such values are expected in it, the variance is at least the textbook one.
        """
        moments, entities = self.moments, min(result.support, self.effective_n)
        room = min(moments.shift[0] - moments.minimum, moments.maximum - moments.shift[0])
        if room**2 * entities > rare_count(entities) * self.total_squares / moments.n:
            return result
        unseen = (result.textbook_variance or 0) - result.se**2
        return replace(result, rare=True, unseen_variance=unseen if unseen > 0 else 0)

    def normal_errors(self, random: np.random.Generator) -> Floats:
        """How the fit would move if replicates kept the covariates and drew normal errors."""
        # Drawn for the columns and then projected, so that the signs of the basis do not show.
        axes = self.basis / norm(self.basis, axis=0)
        draws = standard_normals(self.definition.replicates, len(axes), random) @ axes
        return np.vstack([np.zeros(axes.shape[1]), math.sqrt(self._error_variance) * draws])

    @property
    def _error_variance(self) -> float:
        return self.squared_error / max(self.moments.n - len(self.basis.T), 1)

    @property
    def total_squares(self) -> float:
        return float(self._equations[2][0])

    @cached_property
    def squared_error(self) -> float:
        return max(self.total_squares - float(self._solutions[0][0] @ self._equations[1][0]), 0)

    def out_of_bag(self, left_out: OutOfBag) -> tuple[Floats, Floats]:
        """For each replicate, its fit's squared error on the events left out, and their number."""
        grams, crosses, squares = self._in_basis(left_out.about(self.moments.shift))
        fits = self._solutions[0]
        errors = squares + np.einsum(
            "bi,bi->b", fits, np.einsum("bij,bj->bi", grams, fits) - 2 * crosses
        )
        return np.maximum(errors[1:], 0), left_out.count[1:]

    def _in_basis(self, moments: Moments) -> tuple[Floats, Floats, Floats]:
        grams, crosses, squares = _blocks(moments, self.definition)
        basis = self.basis / self.units[:, None]
        return basis.T @ grams @ basis, crosses @ basis, squares

    @cached_property
    def _equations(self) -> tuple[Floats, Floats, Floats]:
        return self._in_basis(self.moments)

    @cached_property
    def _solutions(self) -> tuple[Floats, Floats, Integers]:
        """Each fit; and the directions in which a replicate has no data, with that replicate."""
        grams, crosses, _ = self._equations
        sizes, axes = eigh(grams)
        seen = sizes > self.noise
        along = np.einsum("bi,bij->bj", crosses, axes) / np.where(seen, sizes, np.inf)
        return np.einsum("bij,bj->bi", axes, along), axes.mT[~seen], np.nonzero(~seen)[0]

    @cached_property
    def _scores(self) -> Floats:
        """To first order, how each replicate's fit differs from that of all the events."""
        grams, crosses, _ = self._equations
        scores: Floats = (crosses - grams @ self._solutions[0][0])[1:]
        return scores

    def _residual_share(self, along: Floats, squared_weights: Floats) -> float:
        """How much of the textbook variance is known to belong to no single entity."""
        if (fields := len(self.definition.entities)) < 2:
            return 1.0
        terms = 2**fields - 1  # the replicates show what no entity shares this many times over
        shares = 1 + self._unequal_errors(squared_weights) / terms, self._unpaired(along) / terms
        return math.prod(min(max(share, 0), 1) for share in shares)

    def _unequal_errors(self, squared_weights: Floats) -> float:
        """The relative covariance of an event's squared weight in the estimate and squared error.

        The sandwich variance is 1 plus that, times the textbook one.
        """
        means = np.array([squared_weights, self._squared_errors]) / self.moments.count
        relative = np.nan_to_num(means[:, 1:] / means[:, :1] - 1, posinf=0, neginf=0)
        return self.moments.n * float(np.mean(relative[0] * relative[1]))

    def _unpaired(self, along: Floats) -> float:
        """The design effect of the events' weights in the estimate. It is 0 if they come in pairs
        that share all entities and have opposite weights, so that their errors cancel."""
        totals = self._column_sums @ along
        return float(np.mean((totals[1:] - totals[0]) ** 2) / (along @ along)) if along.any() else 0

    @cached_property
    def _squared_errors(self) -> Floats:
        """Each replicate's sum of squared errors, from the fit of all the events."""
        grams, crosses, squares = self._equations
        fit = self._solutions[0][0]
        errors: Floats = squares - 2 * crosses @ fit + grams @ fit @ fit
        return errors

    @cached_property
    def _column_sums(self) -> Floats:
        """Each replicate's sums of the basis's columns."""
        return _blocks(self.moments, self.definition)[0][:, 0] @ (self.basis / self.units[:, None])

    def _support(self, squared_weights: Floats) -> float:
        """`effective_n`, with each event counted by its squared weight in the estimate."""
        if not squared_weights[0]:
            return 0.0
        variance = float(np.mean((squared_weights[1:] / squared_weights[0] - 1) ** 2))
        if self.definition.weights == "multinomial":  # these hold the plain count fixed
            variance += 1 / self.effective_n
        return 1 / variance if variance else math.inf


def _blocks(moments: Moments, definition: Definition) -> tuple[Floats, Floats, Floats]:
    """XᵀWX, XᵀWy and yᵀWy, where X starts with a column of ones."""
    columns = np.array([0, *range(1 + definition.first_covariate, 1 + definition.width)])
    matrices = moments.matrices()
    return matrices[:, columns[:, None], columns], matrices[:, columns, 1], matrices[:, 1, 1]
