import time

from bootstream.schema import ScorecardQuery
from bootstream_service.dashboard.experiments import ScorecardReader
from tests.service.dashboard.experiment import SETTINGS, events_of, send


def test_a_scorecard_is_computed_again_only_after_a_commit(store, serve):
    client = serve(SETTINGS, consume=True)
    send(client, events_of({"old": 5, "new": 5}))
    began, read = time.time() // 60, ScorecardReader(store, "checkout", ScorecardQuery())
    assert len({read().read_at for _ in range(3)}) <= 1 + time.time() // 60 - began
    send(client, events_of({"old": 2, "new": 2}, first=10))
    assert [arm.entities for arm in read().scorecard.arms] == [7, 7]
