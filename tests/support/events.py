"""Events from plain data and from files, as tests want to look at them."""

import numpy as np
import pytest

from bootstream.events.batch import Events
from bootstream.events.frames import to_frame
from bootstream.events.transform import extract
from bootstream.files import Files, ReadOptions
from bootstream.kernel.keys import position_keys
from bootstream.schema.definition import Definition
from bootstream.schema.tally import Tally


def extracted(data, *, times=None, now=None, **keys):
    """The events and the tally of anything that `to_frame` takes."""
    definition = Definition.parse(keys)
    frame = to_frame(data, definition.fields)
    rows = np.arange(frame.height, dtype=np.uint64)
    return extract(
        definition,
        frame,
        position_keys=lambda: position_keys("", rows),
        locate=str,
        times=times,
        now=now,
    )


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
