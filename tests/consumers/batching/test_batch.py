import pytest

from bootstream_consumers.batching import batch
from bootstream_consumers.decoding import messages, objects
from bootstream_consumers.runtime import batch_timer
from tests.support.consuming import (
    HttpPipe,
    KafkaPipe,
    assert_holds_exactly,
    consuming,
    encoded,
    orders,
    revenue,
    status_after,
)


@pytest.mark.parametrize("kind", ["http", "kafka-python", "confluent"])
@pytest.mark.usefixtures("no_group")
def test_messages_left_out_of_a_full_batch_are_counted_by_the_next(
    store, request, monkeypatch, kind
):
    monkeypatch.setattr(messages, "MAX_ROWS", 150)
    monkeypatch.setattr(objects, "WINDOW_BYTES", 1)
    for module in (batch, batch_timer):
        monkeypatch.setattr(module, "MAX_BATCH_BYTES", 40_000)
    pipe = HttpPipe(store) if kind == "http" else KafkaPipe(request.getfixturevalue("broker"), kind)
    events = orders(1_500)
    for start in range(0, len(events), 100):
        pipe.send([encoded(events[start : start + 100])])
    with consuming(store, pipe.source, {"revenue": revenue()}):
        assert status_after(store, "revenue", len(events)).warnings == []
    assert_holds_exactly(store, "revenue", events)
