from types import SimpleNamespace

import pytest

from bootstream_consumers.runtime import batch_timer


@pytest.fixture
def short_pauses():
    """Here the real ones are under test."""


@pytest.fixture
def batch_seconds(monkeypatch):
    """How long a batch lasts, on a clock that the test moves, at 1,000 messages a second."""
    clock = SimpleNamespace(now=100.0)
    monkeypatch.setattr(batch_timer, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def lasts(*, lag=0, commit=0.3, catching_up=False, flowing=99, busy=0, message_bytes=1):
        timer = batch_timer.BatchTimer(commit, catching_up=catching_up)
        for tick in range(1, 10_000):
            clock.now += 0.01
            messages = 10 * min(tick, round(100 * flowing))
            batch = SimpleNamespace(messages=messages, size=messages * message_bytes)
            if timer.is_due(batch, lag, store_is_free=tick >= 100 * busy):
                return pytest.approx(tick / 100, abs=0.03)
        return None

    return lasts


def test_a_consumer_that_keeps_up_commits_soon(batch_seconds):
    assert batch_seconds(lag=50) == 0.2
    assert batch_seconds(flowing=0) == 0.5


def test_a_backlog_is_read_for_ten_times_the_commit_time_within_limits(batch_seconds):
    assert [batch_seconds(lag=10**6, commit=each) for each in (0.01, 0.3, 60)] == [1, 3, 10]
    assert batch_seconds(lag=10**6, catching_up=True) == 0.7


def test_lag_that_brings_no_messages_does_not_delay_a_batch(batch_seconds):
    assert batch_seconds(lag=10**6, flowing=0.1) == 0.6


def test_reading_continues_during_a_commit_up_to_the_memory_limit(batch_seconds):
    assert batch_seconds(busy=4) == 4
    assert batch_seconds(busy=4, message_bytes=batch_timer.MAX_BATCH_BYTES // 2_000) == 2
