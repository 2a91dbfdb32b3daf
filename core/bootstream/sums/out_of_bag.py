"""The moments of the events that each replicate leaves out, on which its fit is scored."""

from bootstream.events.batch import Events
from bootstream.kernel import Floats, Integers, weighted_sums
from bootstream.schema import Definition
from bootstream.sums.moments import Moments


class OutOfBag(Moments):
    """Each replicate sums the events whose weight is zero. The unweighted sums hold all events."""

    kind = "out-of-bag"

    @classmethod
    def size(cls, definition: Definition) -> int:
        return super().size(definition) if definition.out_of_bag else 0

    @staticmethod
    def weigh(definition: Definition, events: Events, z: Floats, offsets: Integers) -> Floats:
        return weighted_sums(definition, events.keys, z, offsets, out_of_bag=True)
