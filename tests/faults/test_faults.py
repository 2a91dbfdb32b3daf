"""Each fault, for each Kafka client. The cases of a client share one set of processes."""

import pytest

from bootstream.metrics.live import LiveMetric
from bootstream.store.client import _script
from tests.faults.clean_run import NAMES
from tests.faults.faults import FAULTS
from tests.faults.proxy import ACCEPTED
from tests.faults.rig import Rig
from tests.support.redis import client_of


@pytest.fixture(scope="module", params=["kafka-python", "confluent"])
def shared_rig(request, tmp_path_factory, broker):
    folder, size = tmp_path_factory.mktemp("rig"), {"rate": 1_000, "spacing": 0.1, "replicates": 50}
    with Rig(folder, broker, [request.param], seed=1, spare_partitions=1, **size) as running:
        yield running


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    print(shared_rig.logs())  # pytest shows them if the test failed


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_every_event_counts_once_after(rig, fault):
    rig.inject(fault)
    assert rig.verify() <= 1e-9


def test_the_suite_fails_without_the_position_check(rig):
    source, digest = _script("commit")
    unchecked = source.replace(b"return { 'moved', move.partition }", b"")
    assert unchecked != source
    swapped = digest.encode(), client_of(rig.store).script_load(unchecked).encode()

    proxy = rig.consumers[0].proxy
    with proxy.holding(ACCEPTED) as reply:
        proxy.rewrite, reply.lost = lambda data: data.replace(*swapped), True
    rig.wait_until_every_partition_moves()
    proxy.rewrite = lambda data: data
    with pytest.raises(AssertionError, match=r"has the counters|the sums of"):
        rig.verify()

    for name in NAMES:  # for the cases that follow
        definition = LiveMetric(rig.store, name).definition
        rig.store.drop(name)
        rig.store.writer(name, definition)
    rig.verify()
