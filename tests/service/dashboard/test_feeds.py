import asyncio

from bootstream_service.dashboard.feeds import Feeds, Listener


def test_a_slow_listener_gets_only_the_latest_of_each_message_in_the_order_sent():
    async def taken():
        listener = Listener()
        for name, text in (("problem", b"down"), ("status", b"up"), ("problem", b"down again")):
            listener.offer({name: text})
        return list((await listener.take()).values())

    assert asyncio.run(taken()) == [b"up", b"down again"]


def test_a_late_listener_gets_the_latest_at_once_and_the_feed_ends_with_the_last():
    async def scenario():
        feeds, first, second = Feeds(threads=1), Listener(), Listener()
        with feeds.listen("key", lambda: {"view": b"shared"}, first):
            while not await first.take():
                pass
            with feeds.listen("key", lambda: {"view": b"its own"}, second):
                assert await second.take() == {"view": b"shared"}
            assert "key" in feeds
        assert len(feeds) == 0

    asyncio.run(scenario())
