import asyncio
import threading

from bootstream_service.dashboard.feeds import Feeds, Listener


def test_a_slow_listener_gets_only_the_latest_message_for_each_key():
    async def taken():
        listener = Listener()
        for subject, text in (("view", b"old"), ("status", b"only"), ("view", b"new")):
            listener.offer({subject: text})
        return await listener.take()

    assert asyncio.run(taken()) == {"view": b"new", "status": b"only"}


def test_a_cancelled_feed_keeps_its_thread_until_its_work_is_done():
    began, release, order = threading.Event(), threading.Event(), []

    def slow():
        began.set()
        release.wait()
        order.append("slow")
        return {}

    async def scenario():
        feeds, listener = Feeds(threads=1), Listener()
        with feeds.listen("slow", slow, Listener()):
            await asyncio.to_thread(began.wait)
        with feeds.listen("next", lambda: order.append("next") or {"view": b"done"}, listener):
            early = await listener.take()
            release.set()
            while not (early or await listener.take()):
                pass

    asyncio.run(scenario())
    assert order[:2] == ["slow", "next"]


def test_a_late_listener_gets_the_latest_at_once_and_the_feed_ends_with_the_last():
    async def scenario():
        feeds, first, second = Feeds(threads=1), Listener(), Listener()
        with feeds.listen("key", lambda: {"view": b"shared"}, first):
            while not await first.take():
                pass
            with feeds.listen("key", lambda: {"view": b"its own"}, second):
                assert await second.take() == {"view": b"shared"}
            assert "key" in feeds.running
        assert len(feeds.running) == 0

    asyncio.run(scenario())
