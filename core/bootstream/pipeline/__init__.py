"""The stages in order, from decoded events to a live metric, for streams and for `load`."""

from bootstream.pipeline.exactly_once import commit_segments
from bootstream.pipeline.segment import Positions, Segment

__all__ = ["Positions", "Segment", "commit_segments"]
