"""The request OffsetForLeaderEpoch, for which the admin client has no method."""

from collections.abc import Mapping
from typing import Any

from kafka import errors
from kafka.protocol.consumer import OffsetForLeaderEpochRequest

from bootstream_consumers.sources.kafka.position import Cursor, Partition


async def request_epoch_ends(
    admin: Any, epochs: Mapping[Any, int]
) -> dict[Partition, Cursor | None]:
    """As `Client.epoch_ends`. It runs on the library's I/O thread."""
    ends: dict[Partition, Cursor | None] = {}
    asked = OffsetForLeaderEpochRequest.OffsetForLeaderTopic.OffsetForLeaderPartition
    for leader, partitions in (await admin._async_get_leader_for_partitions(epochs)).items():
        topics: dict[str, list[Any]] = {}
        for at in partitions:
            question = asked(partition=at.partition, leader_epoch=epochs[at])
            topics.setdefault(at.topic, []).append(question)
        # Before version 3, the request needs a broker's permissions.
        request = OffsetForLeaderEpochRequest(
            replica_id=-1, topics=[*topics.items()], min_version=3
        )
        try:
            response = await admin._manager.send(request, node_id=leader)
        except (errors.IncompatibleBrokerVersion, errors.UnsupportedVersionError):
            continue
        for topic in response.topics:
            for found in topic.partitions:
                if found.error_code:
                    raise errors.for_code(found.error_code)(f"{topic.topic}:{found.partition}")
                end = Cursor(found.end_offset, found.leader_epoch)
                ends[topic.topic, found.partition] = end if end.offset >= 0 else None
    return ends
