"""The join of an experiment's exposures to one outcome, as an incrementally maintained view.

Each entity has a record, and the record gives the entity's row of the metric. When events change
that row, the old one is retracted and the new one added. So their order does not matter.
"""

from bootstream.operators.join.operator import join, join_all
from bootstream.operators.join.records import is_record

__all__ = ["is_record", "join", "join_all"]
