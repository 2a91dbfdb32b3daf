"""The kinds of source.

A new kind needs a `Reader`, its settings, and a case in each function here.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager, closing, nullcontext

from bootstream.schema import Definition
from bootstream.store import Store
from bootstream_consumers.decoding.registry.client import RegistryClient
from bootstream_consumers.decoding.schemas import Schemas
from bootstream_consumers.settings import InboxSource, KafkaSource, RedisStreamSource, Source
from bootstream_consumers.sources.http.reader import InboxReader, check_inbox
from bootstream_consumers.sources.kafka.reader import open_topics
from bootstream_consumers.sources.kafka.sampling import sample_topics
from bootstream_consumers.sources.kafka.topics import check_topics
from bootstream_consumers.sources.reader import Reader, Sample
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
        case InboxSource():
            return InboxReader(store, name, metrics)


def open_schemas(source: Source) -> AbstractContextManager[Schemas | None]:
    """What decodes the source's binary messages, if it has any. Raises `UsageError`."""
    match source:
        case KafkaSource(registry=registry) if registry:
            return closing(RegistryClient(registry, source.topic))
        case KafkaSource(protobuf=protobuf) if protobuf:
            # Late, so that only a source with Protobuf loads the library.
            from bootstream_consumers.decoding.protobuf.descriptor_set import DescriptorSet

            return nullcontext(DescriptorSet(protobuf))
    return nullcontext()


def sample_source(store: Store, name: str, source: Source, count: int) -> Sample:
    """About `count` of the latest messages. Blocks, and raises as `open_reader` does."""
    match source:
        case KafkaSource():
            return sample_topics(source, count)
        case RedisStreamSource():
            reader = StreamReader(store, source, ())
        case InboxSource():
            reader = InboxReader(store, name, ())
    with closing(reader):
        return reader.sample(count)


def check_source(store: Store, name: str, source: Source) -> str:
    """Describe the source in one line. Blocks. Raises `BootstreamError` if it cannot be read."""
    match source:
        case KafkaSource():
            found = check_topics(source)
            with open_schemas(source) as schemas:
                return f"{found}; {schemas.check()}" if schemas else found
        case RedisStreamSource():
            return check_stream(store, source)
        case InboxSource():
            return check_inbox(store, name, source)
