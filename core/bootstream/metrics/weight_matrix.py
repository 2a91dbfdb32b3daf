"""The weights themselves, for a statistic that Bootstream does not have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from bootstream.cells import MultinomialWeights
from bootstream.errors import DataError, UsageError, quoted
from bootstream.events.frames import to_frame
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.kernel import Floats, weighted_sums
from bootstream.schema import Definition, Scheme

MAX_WEIGHTS = 2**28  # 2 GB of doubles; a larger request gets an error before it exhausts memory


def weight_matrix(
    ids: Any, *, replicates: int = 1000, weights: Scheme = "poisson", seed: int = 0
) -> Floats:
    """Get each event's weight in each replicate, to bootstrap a statistic of your own.

    A metric with the same entity fields, `weights` and `seed` gives its events these weights.

    Args:
        ids: A dict or a data frame with a column for each entity field, or a number of independent
            events.
        replicates: How many replicates.
        weights: The distribution of the weights: `poisson`, `half`, `exponential` or `multinomial`.
        seed: Picks another set of weights.

    Returns:
        A numpy array with a row for each event and a column for each replicate.

    Raises:
        DataError: An event has no id.
        UsageError: An argument is invalid, or the matrix would take over 2 GB.

    Examples:
        >>> import bootstream
        >>> bootstream.weight_matrix({"user": [42]})[0, :8]
        array([0., 1., 0., 0., 0., 1., 1., 1.])
    """
    is_count = isinstance(ids, int | np.integer) and ids >= 0
    fields = [] if is_count else _fields(ids)
    definition = Definition.parse(
        {"entities": fields, "replicates": replicates, "weights": weights, "seed": seed}
    )
    frame = pl.DataFrame(height=int(ids)) if is_count else to_frame(ids, fields)
    if (rows := len(frame)) * definition.replicates > MAX_WEIGHTS:
        raise UsageError(
            f"{rows:,} events by {definition.replicates:,} replicates would take over "
            f"{MAX_WEIGHTS >> 27} GB; pass the distinct ids, or use fewer replicates"
        )
    events, validation = transform(definition, RawEvents.numbered(frame))
    for reject in validation.tally().reject_examples[:1]:
        raise DataError(
            f"{reject.position} has no usable {quoted(reject.field)} ({reject.reason}); "
            "leave such rows out"
        )
    if definition.weights == "multinomial":
        return np.concatenate(
            list(MultinomialWeights.of(definition, events).weights(events.keys))
        ).T
    return weighted_sums(definition, events.keys, np.ones((1, rows)), np.arange(rows + 1))[:, 0, 1:]


def _fields(ids: Any) -> list[str]:
    names = getattr(ids, "column_names", getattr(ids, "columns", ()))
    if fields := list(map(str, ids if isinstance(ids, Mapping) else names)):
        return fields
    raise UsageError(
        "an entity's weights depend on the name of its field too, so pass the ids as "
        '{"user": ids} or as a data frame; or pass a number of independent events'
    )
