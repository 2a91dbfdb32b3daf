"""Connecting to a source's topics."""

from collections.abc import Collection, Mapping
from contextlib import closing

from bootstream.errors import UsageError, quoted, suggestion
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.client import Client, Topic
from bootstream_consumers.sources.kafka.position import Partition, format_partition
from bootstream_consumers.sources.reader import first_few


def connect(source: KafkaSource) -> Client:
    """The source's client. Raises `SourceDown` or `UsageError`."""
    if source.client == "kafka-python":
        from bootstream_consumers.sources.kafka.kafka_python.client import KafkaPythonClient

        return KafkaPythonClient(source)
    try:
        from bootstream_consumers.sources.kafka.confluent.client import ConfluentClient
    except ImportError:
        raise UsageError(
            'client = "confluent" needs the confluent-kafka package; '
            'install "bootstream[confluent]", or leave client out'
        ) from None
    return ConfluentClient(source)


def require_topics(client: Client) -> dict[str, Topic]:
    """Raises `SourceDown` if a topic does not exist, or no partition can be read."""
    topics = client.describe(set(client.source.topic))
    for name in client.source.topic:
        if name not in topics:
            fix = suggestion(name, client.topic_names()) or "; create it"
            raise client.down(f"no topic {quoted(name)}{fix}")
    if len(waiting := leaderless(topics)) == len(partitions(topics)):
        raise client.down(no_leader(waiting))
    return topics


def check_topics(source: KafkaSource) -> str:
    """Describe the topics. Raises `SourceDown` or `UsageError`."""
    with closing(connect(source)) as client:
        topics = require_topics(client)
        client.assign({})  # the consumer's own options are checked only when one is made
    found = [
        f"topic {quoted(name)} has {topic.partitions} partition{'s' * (topic.partitions > 1)}"
        for name, topic in topics.items()
    ]
    if waiting := leaderless(topics):
        found.append(no_leader(waiting))
    return "; ".join(found)


def partitions(topics: Mapping[str, Topic]) -> list[Partition]:
    return [(name, number) for name, topic in topics.items() for number in range(topic.partitions)]


def leaderless(topics: Mapping[str, Topic]) -> set[Partition]:
    return {(name, number) for name, topic in topics.items() for number in topic.leaderless}


def no_leader(waiting: Collection[Partition]) -> str:
    names = first_few(list(map(format_partition, sorted(waiting))))
    return f"no broker leads {names}, so the messages there wait unread; check the cluster"
