"""Choosing knots (at quantiles) and levels from the data, if a definition does not list them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bootstream.cells.source import Replay
from bootstream.errors import DataError, quoted
from bootstream.kernel import Floats
from bootstream.schema import MAX_COVARIATE_COLUMNS, Covariate, Definition, sort_key

_MAX_VALUES = 1_000_000  # 8 MB for each column; more would hardly move its quantiles


@dataclass
class _NumberSample:
    """A column's minimum and maximum, and a systematic sample of it: every `stride`th value."""

    kept: Floats = field(default_factory=lambda: np.empty(0))
    ends: tuple[float, float] = (np.inf, -np.inf)
    stride: int = 1

    def add(self, values: Floats) -> None:
        self.ends = min(self.ends[0], values.min()), max(self.ends[1], values.max())
        self.kept = np.append(self.kept, values[:: self.stride])
        if len(self.kept) > _MAX_VALUES:
            self.kept, self.stride = self.kept[::2], 2 * self.stride

    def cuts(self, pieces: int) -> list[float]:
        """The quantiles that cut the column into `pieces`. Tied values can give fewer cuts."""
        cuts = np.unique(np.quantile(self.kept, np.arange(1, pieces) / pieces))
        return [float(cut) for cut in cuts if cut > self.ends[0]]


@dataclass(frozen=True)
class CovariateSummary:
    """A summary of each covariate that lacks knots or levels, from one pass over the events."""

    numbers: dict[str, _NumberSample]
    levels: dict[str, set[str]]

    @classmethod
    def of(cls, replay: Replay) -> Self:
        """Reads the events only if some covariate is not resolved. Raises `DataError`."""
        definition = replay.definition
        unresolved = [each for each in definition.covariates if not each.is_resolved]
        numbers = {each.field: _NumberSample() for each in unresolved if not each.reads_text}
        levels = {each.field: set[str]() for each in unresolved if each.reads_text}
        covariates = [each for each in definition.covariates if each.is_resolved]
        covariates += [Covariate(field=name) for name in numbers]
        probe = definition.model_copy(
            update={"covariates": covariates, "group_by": (*definition.group_by, *levels)}
        )
        batches = replay.batches(probe) if unresolved else ()
        for events in (events for events, _ in batches if len(events)):
            for index, column in enumerate(numbers.values(), probe.width - len(numbers)):
                column.add(events.numbers[:, index])
            groups = [events.groups[at] for at in np.unique(events.group_index)]
            for index, (name, seen) in enumerate(levels.items(), len(definition.group_by)):
                seen.update(filter(None, (group[index] for group in groups)))
                if len(seen) > MAX_COVARIATE_COLUMNS + 1:
                    raise DataError(
                        f"covariate {quoted(name)} has over {MAX_COVARIATE_COLUMNS + 1} levels; "
                        "merge some, or name the field as an entity"
                    )
        return cls(numbers, levels)

    def resolve(self, definition: Definition) -> Definition:
        """Fill in knots and levels, if there were events. Raises `DataError` for a constant."""
        if not (self.numbers or self.levels):
            return definition
        covariates = [
            each if each.is_resolved else self._resolved(each) for each in definition.covariates
        ]
        return Definition.parse(dict(definition) | {"covariates": covariates})

    def _resolved(self, covariate: Covariate) -> Covariate:
        name = covariate.field
        constant = DataError(f"covariate {quoted(name)} has only one value; leave it out")
        if covariate.reads_text:
            if len(self.levels[name]) == 1:
                raise constant
            levels = sorted(self.levels[name], key=lambda level: sort_key((level,)))
            return Covariate(field=name, levels=tuple(levels))
        column = self.numbers[name]
        if not len(column.kept):
            return covariate
        low, high = column.ends
        if low == high:
            raise constant
        if covariate.steps:
            cuts = column.cuts(covariate.width + 1)
            above = column.kept[column.kept > low].min(initial=high)
            return Covariate(field=name, steps=tuple(cuts or [above]))
        inner = [cut for cut in column.cuts(covariate.width - 2) if cut < high]
        return Covariate(field=name, spline=(low, *inner, high))
