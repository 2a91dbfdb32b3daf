"""Events from plain data and from files, as tests want to look at them."""

from dataclasses import replace

import numpy as np
import pytest

from bootstream.events.batch import Events
from bootstream.events.frames import metric_frame
from bootstream.events.raw import RawEvents
from bootstream.events.records import column, side_by_side, values_at
from bootstream.events.transform import transform
from bootstream.files.options import ReadOptions
from bootstream.files.reader import Files
from bootstream.pipeline import Segment, commit_segments
from bootstream.schema import Definition, Tally


def columns(records, fields):
    """One column for each field, named by its path. An absent field is a null column."""
    return side_by_side([column(f, values_at(records, f)) for f in fields], len(records))


def transformed(data, *, times=None, now=None, **keys):
    """The events and the tally of anything that `metric_frame` takes."""
    definition = Definition.parse(keys)
    raw = replace(RawEvents.numbered(metric_frame(data, definition)), locate=str, times=times)
    events, validation = transform(definition, raw, now=now)
    return events, validation.tally()


def commit_raw(writer, raw, partition, start, end, notices=None):
    """Take a partition from `start` to `end` with these events, through the whole pipeline."""
    whole = np.array([0, len(raw.frame)])
    segment = Segment(writer.definition, raw, lambda _: {partition: end}, whole)
    starts = {} if start is None else {partition: start}
    list(commit_segments(writer, starts, [segment], notices))


def read_files(paths, options=None, **keys):
    """The events, or None if there is no row, and the tally of whole files."""
    with Files(paths, ReadOptions.parse(options or {})) as files:
        parts = list(files.events(Definition.parse(keys)))
    events = Events.concatenate([events for events, _ in parts]) if parts else None
    return events, sum((tally for _, tally in parts), Tally())


def values(events):
    return events.numbers[:, 0].tolist()


def groups(events):
    """Each event's group; with one field, its bare value."""
    found = [events.groups[at] for at in events.group_index]
    return [group[0] if len(group) == 1 else group for group in found]


def rejects(tally):
    return [(reject.position, reject.reason) for reject in tally.reject_examples]


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name that tells nothing, and read it as `read_files` does."""

    def saved_and_read(content, options=None, **keys):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_files([path], options, **keys)

    return saved_and_read


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a file of some kilobytes cross as many borders as one of many megabytes."""
    monkeypatch.setattr("bootstream.files.content.BLOCK_BYTES", 1021)
    monkeypatch.setattr("bootstream.files.chunks.CHUNK_ROWS", 50)
