"""The stages in order, from decoded events to a live metric, for streams and for `load`."""

from bootstream.pipeline.dry_run import DryRun, try_events, try_sides
from bootstream.pipeline.exactly_once import commit_segments
from bootstream.pipeline.segment import Positions, Segment

__all__ = ["DryRun", "Positions", "Segment", "commit_segments", "try_events", "try_sides"]
