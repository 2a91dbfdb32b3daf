"""Compile the kernels that a settings file's metrics need, so that the image starts with them."""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from bootstream.events.batch import Events
from bootstream.kernel.hashing import column_keys
from bootstream.operators import operators_of
from bootstream.sums import kinds_of
from bootstream_consumers.decoding.messages import compile_scanner
from bootstream_consumers.sources.kafka.kafka_python.records import compile_walk
from bootstream_service.config.file import read_settings

compile_scanner()
compile_walk()
column_keys(pl.Series(["an id"]), "a field", 0)
for metric in read_settings(Path(sys.argv[1]), only=["metrics"]).metrics.values():
    event = Events(
        keys=np.ones((1, len(metric.entities) or 1), np.uint64),
        numbers=np.ones((1, metric.width)),
        groups=[()],
        group_index=np.zeros(1, np.int64),
        times=np.zeros(1, np.int64),
        vectors=np.ones((1, metric.dimensions or 1)),
    )
    for kind in (*kinds_of(metric), *operators_of(metric)):
        (part,) = kind.build(metric, event, np.array([0, 1]))
        part.to_bytes()  # this is where distinct entities are weighted
