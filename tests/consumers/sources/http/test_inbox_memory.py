"""The upload budget counts on redis-py to send a view as it is. Before 8.2, it made two copies."""

import tracemalloc

from bootstream_consumers.settings import HttpSource
from bootstream_consumers.sources.http.inbox import Inbox


def test_a_large_upload_goes_to_redis_with_no_copy_on_the_heap(store):
    inbox = Inbox(store, "shop", HttpSource(kind="http"))
    line = b'{"padding": "' + b"x" * 1000 + b'"}\n'
    body = line * 15_000
    inbox.accept(line * 2000)  # Imports and compiles what a large body needs.
    tracemalloc.start()
    try:
        receipt = inbox.accept(body)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert receipt.events == 15_000
    assert peak < len(body) / 2
