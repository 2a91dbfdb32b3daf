"""The kinds of source. A new kind needs a `Reader`, its settings, and a case in each function."""

from collections.abc import Mapping

from bootstream.schema import Definition
from bootstream.store import Store
from bootstream_consumers.settings import HttpSource, KafkaSource, RedisStreamSource, Source
from bootstream_consumers.sources.reader import Reader


def open_reader(
    store: Store, name: str, source: Source, metrics: Mapping[str, Definition]
) -> Reader:
    """Connect for these metrics. Raises `SourceDown`, or `UsageError` if waiting cannot help."""
    match source:
        case KafkaSource():
            from bootstream_consumers.sources.kafka.reader import open_topics

            return open_topics(store, source, metrics)
        case RedisStreamSource():
            from bootstream_consumers.sources.redis.stream import StreamReader

            return StreamReader(store, source, metrics)
        case HttpSource():
            from bootstream_consumers.sources.http.reader import InboxReader

            return InboxReader(store, name, metrics)


def check_source(store: Store, name: str, source: Source) -> str:
    """One line on what the source holds. Raises `BootstreamError` if it cannot be read."""
    match source:
        case KafkaSource():
            from bootstream_consumers.sources.kafka.reader import check_topics

            return check_topics(source)
        case RedisStreamSource():
            from bootstream_consumers.sources.redis.stream import check_stream

            return check_stream(store, source)
        case HttpSource():
            from bootstream_consumers.sources.http.reader import check_inbox

            return check_inbox(store, name, source)
