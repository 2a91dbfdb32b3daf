"""A Kafka broker of two nodes whose logs a test writes, for what Tansu cannot do: leader elections,
partitions with no leader, and aborted transactions. kafka-python encodes its messages.

A consumer group is only pretended: each member is alone in it, and gets every partition.
"""

import struct
import threading
import uuid

import pytest
from kafka import errors
from kafka.protocol import consumer, metadata

from bootstream_consumers.settings import KafkaSource
from tests.support.gateway import SASL_AUTHENTICATE, SASL_HANDSHAKE, receive_frame
from tests.support.listener import Listener
from tests.support.partition_log import NODES, UNDEFINED, PartitionLog

MEMBER, EARLIEST = "member", -2
PRODUCE, FETCH, OFFSET_FOR_LEADER_EPOCH = 0, 1, 23
APIS = {  # by key: the method that answers, the request, the response, and the range of versions
    1: ("fetch", consumer.FetchRequest, consumer.FetchResponse, 4, 12),
    2: ("list_offsets", consumer.ListOffsetsRequest, consumer.ListOffsetsResponse, 1, 7),
    3: ("metadata", metadata.MetadataRequest, metadata.MetadataResponse, 0, 12),
    8: ("commit", consumer.OffsetCommitRequest, consumer.OffsetCommitResponse, 2, 7),
    9: ("committed", consumer.OffsetFetchRequest, consumer.OffsetFetchResponse, 1, 5),
    10: ("coordinator", metadata.FindCoordinatorRequest, metadata.FindCoordinatorResponse, 0, 2),
    11: ("join", consumer.JoinGroupRequest, consumer.JoinGroupResponse, 0, 5),
    12: ("agree", consumer.HeartbeatRequest, consumer.HeartbeatResponse, 0, 3),
    13: ("agree", consumer.LeaveGroupRequest, consumer.LeaveGroupResponse, 0, 1),
    14: ("sync", consumer.SyncGroupRequest, consumer.SyncGroupResponse, 0, 3),
    18: ("versions", metadata.ApiVersionsRequest, metadata.ApiVersionsResponse, 0, 3),
    23: (
        "epoch_ends",
        consumer.OffsetForLeaderEpochRequest,
        consumer.OffsetForLeaderEpochResponse,
        2,
        4,
    ),
}


class ScriptedBroker:
    """`logs[topic][partition]` is a `PartitionLog`. Hold `changed` to make steps atomic."""

    def __init__(self):
        self.changed = threading.Condition()
        self.logs, self.topic_ids = {}, {}
        self.newest_versions = {key: api[-1] for key, api in APIS.items()}
        """Lower one before a client connects, to act as an older Kafka."""
        self.nodes = [_Node(self, number) for number in NODES]
        self.address = f"127.0.0.1:{self.nodes[0].port}"
        self.joins = 0

    def __enter__(self):
        for node in self.nodes:
            node.__enter__()
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.__exit__()

    def create_topic(self, partitions=1, name="orders"):
        with self.changed:
            self.logs[name] = [PartitionLog(self.changed) for _ in range(partitions)]
            self.topic_ids[name] = uuid.uuid4()
        return name

    def source(self, client, **keys):
        return KafkaSource(servers=self.address, topic=list(self.logs), client=client, **keys)


class _Node(Listener):
    """It answers for the partitions that it leads. The first node also coordinates groups."""

    def __init__(self, broker, number):
        super().__init__()
        self._broker, self.number = broker, number

    def serve(self, client):
        while True:
            frame = receive_frame(client)
            key, version, correlation = struct.unpack_from(">hhi", frame)
            method, request_type, response_type, *_ = APIS[key]
            if version > self._broker.newest_versions[key]:  # a client's first guess at ApiVersions
                response, version = self._versions(None, response_type), 0
                response.error_code = errors.UnsupportedVersionError.errno
            else:
                request = request_type.decode(frame, version=version, header=True)
                with self._broker.changed:
                    response = getattr(self, f"_{method}")(request, response_type)
            response.API_VERSION = version
            response.with_header(correlation_id=correlation)
            client.sendall(response.encode(header=True, framed=True))

    def _versions(self, _, response):
        ranges = {key: (api[-2], self._broker.newest_versions[key]) for key, api in APIS.items()}
        ranges[PRODUCE] = (
            3,
            9,
        )  # librdkafka reads today's record batches only if it could write them
        ranges[SASL_HANDSHAKE] = ranges[SASL_AUTHENTICATE] = 0, 1  # a `Gateway` answers these
        keys = [
            response.ApiVersion(api_key=key, min_version=oldest, max_version=newest)
            for key, (oldest, newest) in ranges.items()
            if oldest <= newest
        ]
        return response(api_keys=keys)

    def _metadata(self, request, response):
        topic = response.MetadataResponseTopic

        def described(name):
            if name not in self._broker.logs:
                return topic(name=name, error_code=errors.UnknownTopicOrPartitionError.errno)
            partitions = [
                topic.MetadataResponsePartition(
                    partition_index=number,
                    error_code=0 if log.has_leader else errors.LeaderNotAvailableError.errno,
                    leader_id=log.leader if log.has_leader else -1,
                    leader_epoch=log.epoch,
                    replica_nodes=[log.leader],
                    isr_nodes=[log.leader],
                )
                for number, log in enumerate(self._broker.logs[name])
            ]
            return topic(name=name, topic_id=self._broker.topic_ids[name], partitions=partitions)

        names = (
            self._broker.logs if request.topics is None else [each.name for each in request.topics]
        )
        # The second node joins at the first election. Until then one `Gateway` covers the broker.
        elected = any(log.epoch for logs in self._broker.logs.values() for log in logs)
        nodes = [
            response.MetadataResponseBroker(node_id=node.number, host="127.0.0.1", port=node.port)
            for node in self._broker.nodes[: 1 + elected]
        ]
        topics = list(map(described, names))
        return response(brokers=nodes, cluster_id="scripted", controller_id=NODES[0], topics=topics)

    def _list_offsets(self, request, response):
        topic = response.ListOffsetsTopicResponse

        def found(name, asked):
            log = self._broker.logs[name][asked.partition_index]
            end = log.last_stable_offset if request.isolation_level else log.end
            offset, epoch = (log.start, 0) if asked.timestamp == EARLIEST else (end, log.epoch)
            return topic.ListOffsetsPartitionResponse(
                partition_index=asked.partition_index,
                error_code=_leader_error(self.number, log, asked),
                offset=offset,
                leader_epoch=epoch,
            )

        return response(
            topics=[
                topic(name=each.name, partitions=[found(each.name, p) for p in each.partitions])
                for each in request.topics
            ]
        )

    def _epoch_ends(self, request, response):
        topic = response.OffsetForLeaderTopicResult

        def found(name, asked):
            log = self._broker.logs[name][asked.partition]
            epoch, end = log.end_of_epoch(asked.leader_epoch)
            return topic.EpochEndOffset(
                partition=asked.partition,
                error_code=_leader_error(self.number, log, asked),
                leader_epoch=epoch,
                end_offset=end,
            )

        return response(
            topics=[
                topic(topic=each.topic, partitions=[found(each.topic, p) for p in each.partitions])
                for each in request.topics
            ]
        )

    def _fetch(self, request, response):
        """It opens no fetch session, so every request lists all of its partitions."""
        topic = response.FetchableTopicResponse

        def fetched(name, asked):
            log = self._broker.logs[name][asked.partition]
            return topic.PartitionData(
                partition_index=asked.partition,
                high_watermark=log.end,
                last_stable_offset=log.last_stable_offset,
                log_start_offset=log.start,
                **{"records": b""} | _outcome(self.number, log, asked, topic.PartitionData),
            )

        def topics():
            return [
                topic(
                    topic=each.topic, partitions=[fetched(each.topic, p) for p in each.partitions]
                )
                for each in request.topics
            ]

        if not any(partition.records for each in topics() for partition in each.partitions):
            self._broker.changed.wait(request.max_wait_ms / 1000)
        return response(responses=topics())

    def _coordinator(self, _, response):
        return response(node_id=NODES[0], host="127.0.0.1", port=self._broker.nodes[0].port)

    def _join(self, request, response):
        self._broker.joins += 1
        protocol = request.protocols[0]
        only = response.JoinGroupResponseMember(member_id=MEMBER, metadata=bytes(protocol.metadata))
        names = {"leader": MEMBER, "member_id": MEMBER, "protocol_name": protocol.name}
        return response(generation_id=1, members=[only], **names)

    def _sync(self, request, response):
        return response(assignment=bytes(request.assignments[0].assignment))

    def _agree(self, _, response):
        return response(error_code=0)

    def _commit(self, request, response):
        topic = response.OffsetCommitResponseTopic
        done = topic.OffsetCommitResponsePartition
        return response(
            topics=[
                topic(
                    name=each.name,
                    partitions=[done(partition_index=p.partition_index) for p in each.partitions],
                )
                for each in request.topics
            ]
        )

    def _committed(self, request, response):
        topic = response.OffsetFetchResponseTopic

        def nothing(number):
            return topic.OffsetFetchResponsePartition(partition_index=number, committed_offset=-1)

        return response(
            topics=[
                topic(name=each.name, partitions=list(map(nothing, each.partition_indexes)))
                for each in request.topics
            ]
        )


def _leader_error(node, log, asked):
    """The code for a request that is not for the current leader (KIP-320), or 0."""
    if not log.has_leader or log.leader != node:
        return errors.NotLeaderForPartitionError.errno
    if asked.current_leader_epoch > log.epoch:
        return errors.UnknownLeaderEpochError.errno
    return errors.FencedLeaderEpochError.errno if 0 <= asked.current_leader_epoch < log.epoch else 0


def _outcome(node, log, asked, data):
    """The fields that answer a fetch of one partition: an error, a divergence, or records."""
    out_of_range = {"error_code": errors.OffsetOutOfRangeError.errno}
    if code := _leader_error(node, log, asked):
        return {"error_code": code}
    if asked.last_fetched_epoch >= 0:  # from version 12 (KIP-595)
        epoch, end = log.end_of_epoch(asked.last_fetched_epoch)
        if end == UNDEFINED or asked.fetch_offset < log.start:
            return out_of_range
        if epoch < asked.last_fetched_epoch or end < asked.fetch_offset:
            return {"diverging_epoch": data.EpochEndOffset(epoch=epoch, end_offset=end)}
    if not log.start <= asked.fetch_offset <= log.end:
        return out_of_range
    aborted = [
        data.AbortedTransaction(producer_id=each.producer, first_offset=each.first)
        for each in log.aborted
        if each.marker >= asked.fetch_offset
    ]
    records = log.read(asked.fetch_offset, asked.partition_max_bytes)
    return {"records": records, "aborted_transactions": aborted}


@pytest.fixture
def scripted_broker():
    with ScriptedBroker() as running:
        yield running
