"""The kinds of source.

A new kind needs a `Reader`, its settings, and a case in `open_reader` and `check_source`.
"""

from collections.abc import Mapping

from bootstream.schema import Definition
from bootstream.store import Store
from bootstream_consumers.decoding.schema_registry import RegistryClient
from bootstream_consumers.settings import HttpSource, KafkaSource, RedisStreamSource, Source
from bootstream_consumers.sources.http.reader import InboxReader, check_inbox
from bootstream_consumers.sources.kafka.reader import open_topics
from bootstream_consumers.sources.kafka.topics import check_topics
from bootstream_consumers.sources.reader import Reader
from bootstream_consumers.sources.redis.stream import StreamReader, check_stream


def open_reader(
    store: Store, name: str, source: Source, metrics: Mapping[str, Definition]
) -> Reader:
    """Connect for these metrics. Raises `SourceDown`, or `UsageError` if a retry cannot help."""
    match source:
        case KafkaSource():
            return open_topics(store, source, metrics)
        case RedisStreamSource():
            return StreamReader(store, source, metrics)
        case HttpSource():
            return InboxReader(store, name, metrics)


def open_schemas(source: Source) -> RegistryClient | None:
    """The client of the source's schema registry, if it has one. Raises `UsageError`."""
    match source:
        case KafkaSource(registry=registry) if registry:
            return RegistryClient(registry, source.topic)
    return None


def check_source(store: Store, name: str, source: Source) -> str:
    """Describe the source in one line. Blocks. Raises `BootstreamError` if it cannot be read."""
    match source:
        case KafkaSource():
            return check_topics(source)
        case RedisStreamSource():
            return check_stream(store, source)
        case HttpSource():
            return check_inbox(store, name, source)
