"""The latest messages of a source's topics, read without joining a group."""

import time
from contextlib import closing

from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.client import BadOffset
from bootstream_consumers.sources.kafka.position import format_location, format_partition
from bootstream_consumers.sources.kafka.topics import (
    connect,
    leaderless,
    partitions,
    require_topics,
)
from bootstream_consumers.sources.reader import SAMPLE_BYTES, MessageBatch, Sample

_MAX_SECONDS = 10.0  # a slow broker gives a smaller sample
_POLL_SECONDS = 0.2


def sample_topics(source: KafkaSource, count: int) -> Sample:
    """About `count` messages, as many from each partition. Raises `SourceDown` or `UsageError`."""
    with closing(connect(source)) as client:
        topics = require_topics(client)
        readable = sorted(set(partitions(topics)) - leaderless(topics))
        firsts, ends = (client.bounds(readable, end=end) for end in (False, True))
        unread = {
            each: ends[each].offset for each in readable if ends[each].offset > firsts[each].offset
        }
        share = -(-count // max(len(unread), 1))
        client.assign({each: max(end - share, firsts[each].offset) for each, end in unread.items()})
        batches, size, deadline = [], 0, time.monotonic() + _MAX_SECONDS
        while unread and size < SAMPLE_BYTES and time.monotonic() < deadline:
            for each in client.fetch(_POLL_SECONDS, times=False):
                if each.partition not in unread:
                    continue
                if isinstance(each, BadOffset) or each.end.offset >= unread[each.partition]:
                    del unread[each.partition]
                if not isinstance(each, BadOffset) and each.offsets:
                    name, start = format_partition(each.partition), each.offsets[0]
                    batches.append(
                        MessageBatch(name, start, each.end.offset, "", each.offsets, each.values)
                    )
                    size += len(each.values.data)
    return Sample(batches, format_location)
