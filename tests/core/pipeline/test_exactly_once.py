"""A batch of several commits counts once, wherever it is interrupted."""

import pytest

from bootstream.events.raw import RawEvents
from bootstream.metrics.live import LiveMetric
from bootstream.pipeline import Segment, commit_segments, split
from bootstream.store import PositionMoved
from bootstream.sums import Moments
from tests.support.visits import assert_holds, commit, open_writer, visits

LOG = visits(300, seconds=3_600)


def commit_from(writer, start):
    raw = RawEvents.numbered(LOG[start:])
    segment = Segment(writer.definition, raw, lambda rows: {"p": str(start + rows)})
    return commit_segments(writer, {"p": str(start)} if start else {}, [segment])


@pytest.fixture(autouse=True)
def small_commits(monkeypatch):
    monkeypatch.setattr(split, "MAX_COMMIT_BYTES", 100_000)


def test_each_event_is_weighted_once_however_many_commits_it_takes(store, monkeypatch):
    weighted, build = [], Moments.build

    def recording(definition, events, offsets):
        weighted.append(len(events))
        return build(definition, events, offsets)

    monkeypatch.setattr(Moments, "build", recording)
    tallies = list(commit_from(open_writer(store, sparse=False), 0))
    assert len(tallies) > 3
    assert sum(weighted) == sum(tally.counted for tally in tallies) == len(LOG)
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_a_batch_that_stops_between_commits_resumes_from_the_stored_position(store):
    writer = open_writer(store)
    done = next(commit_from(writer, 0)).read
    assert writer.positions() == {"p": str(done)}
    assert_holds(LiveMetric(store, "spend"), LOG[:done])
    list(commit_from(open_writer(store), done))
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_another_writer_between_two_commits_stops_the_rest(store):
    commits = commit_from(open_writer(store), 0)
    done = next(commits).read
    commit(open_writer(store), LOG, done, done + 5)
    with pytest.raises(PositionMoved):
        next(commits)
    assert_holds(LiveMetric(store, "spend"), LOG[: done + 5])
