"""The store: sums, entity state and source positions, kept together in Redis."""

from bootstream.store.archive.transfer import STANDARD_STREAM, export_metric, import_metric
from bootstream.store.client import Server
from bootstream.store.commit import Move
from bootstream.store.erasure.eraser import Erased, Erasure
from bootstream.store.reading.fetched import Fetched
from bootstream.store.registry import check_compatible
from bootstream.store.sizing import footprint
from bootstream.store.store import Store
from bootstream.store.watermark import Reading
from bootstream.store.writer import MetricDropped, PositionMoved, StateChanged, Writer

__all__ = [
    "STANDARD_STREAM", "Erased", "Erasure", "Fetched", "MetricDropped", "Move", "PositionMoved",
    "Reading", "Server", "StateChanged", "Store", "Writer", "check_compatible", "export_metric",
    "footprint", "import_metric",
]  # fmt: skip
