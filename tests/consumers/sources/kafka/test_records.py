"""The record walk, against kafka-python's own reader of the same bytes."""

import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.memory_records import MemoryRecords
from kafka.record.util import decode_varint

from bootstream_consumers.decoding.framing import HEADER, framed_by_header
from bootstream_consumers.sources.kafka.kafka_python import records
from bootstream_consumers.sources.kafka.kafka_python.records import RecordReader, UnreadableBatch
from tests.support.partition_log import ATTRIBUTES, BASE_OFFSET, LEADER_EPOCH

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
LOG_APPEND_TIME, HEADER_BYTES = 0x08, 61
BYTES = st.none() | st.binary(max_size=8) | st.just(b"x" * 300)
PREFIXES = st.sampled_from([b"\0\0\0\0\7", b"\0\0\0\0\7\0", b"\1" * 17, b"\1" * 16, b"\0", b""])
HEADERS = st.tuples(st.sampled_from([HEADER, HEADER, HEADER[:-1] + "é", "k", ""]), PREFIXES | BYTES)
RECORDS = st.tuples(
    st.sampled_from([1, 1, 1, 2, 200]),  # the step to its offset: more than one after compaction
    st.integers(0, 2**42),
    BYTES,
    BYTES,
    st.lists(HEADERS, max_size=3),
)
BATCHES = st.tuples(
    st.lists(RECORDS, min_size=1, max_size=5),
    st.sampled_from(list(CODECS.values())),
    st.booleans(),
    st.booleans(),
)
PLAIN = [
    (1, 5, b"key", b"a value" * 9, [(HEADER, b"\0\0\0\0\7"), ("k", None)]),
    (3, 2**40, None, None, []),
]


def log_of(batches):
    """The bytes of each batch. It is: records, codec, log append time, and a new leader epoch."""
    base = epoch = 0
    for its_records, codec, log_append_time, elected in batches:
        builder, delta = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**30), -1
        for step, *rest in its_records:
            builder.append(delta := delta + step, *rest)
        data, epoch = builder.build(), epoch + elected
        struct.pack_into(">q", data, BASE_OFFSET, base)
        struct.pack_into(">i", data, LEADER_EPOCH, epoch)
        data[ATTRIBUTES + 1] |= LOG_APPEND_TIME * log_append_time
        base += delta + 1
        yield bytes(data)


def walked(data, start=0, framing=True):
    """Each message as (offset, epoch, timestamp, value), and the error that ended them."""
    found = []
    try:
        for each in RecordReader(("orders", 0), start, framing=framing).read(MemoryRecords(data)):
            assert each.end.offset == each.offsets[-1] + 1
            listed = each.offsets, each.milliseconds.tolist(), each.values.unpack()
            found += [(at, each.end.epoch, *rest) for at, *rest in zip(*listed, strict=True)]
    except UnreadableBatch as error:
        return found, str(error)
    return found, None


def by_the_library(data, start=0, framing=True):
    return [
        (
            record.offset,
            getattr(batch, "leader_epoch", None),
            record.timestamp or 0,
            framed_by_header(record.value, record.headers) if framing else record.value,
        )
        for batch in MemoryRecords(data)
        for record in batch
        if record.offset >= start
    ]


@given(st.lists(BATCHES, max_size=5), st.integers(0, 6), st.booleans(), st.sampled_from([1, 2**20]))
def test_the_walk_reads_what_the_library_reads(batches, start, framing, walk_bytes):
    data = b"".join(log_of(batches))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "WALK_BYTES", walk_bytes)
        assert walked(data, start, framing) == (by_the_library(data, start, framing), None)


@pytest.mark.parametrize("magic", [0, 1])
def test_message_sets_of_the_older_formats_are_read_too(magic):
    builder = LegacyRecordBatchBuilder(magic, CODECS["none"], 2**20)
    for offset, value in enumerate([b"before", b"first", None]):
        builder.append(offset, 5, b"key", value)
    assert walked(bytes(builder.build()), 1) == (
        [(1, None, 5 * magic, b"first"), (2, None, 5 * magic, None)],
        None,
    )


@pytest.mark.parametrize("codec", CODECS)
def test_a_corrupt_batch_is_an_error_after_the_messages_before_it(codec):
    first, second, third = log_of([(PLAIN * 5, CODECS[codec], False, False)] * 3)
    corrupt = second[:HEADER_BYTES] + b"\xff" * (len(second) - HEADER_BYTES)
    found, error = walked(first + corrupt + third)
    assert found == by_the_library(first)
    assert error.startswith("the record batch at orders:0@20 cannot be read: ")


def corrupted(batch, draw):
    """A few bytes changed: of the records, their count or the last offset."""
    data = bytearray(batch)
    places = [*range(ATTRIBUTES + 2, ATTRIBUTES + 6), *range(HEADER_BYTES - 4, len(data))]
    for at in draw.choices(places, k=draw.randint(1, 3)):
        size = min(draw.choice([1, 1, 1, 10]), len(data) - at)
        data[at : at + size] = (
            bytes([draw.choice([0, 1, 2, 0x7F, 0x80, 0xFE, 0xFF, draw.randrange(256)])]) * size
        )
    return bytes(data)


def check_corrupted(draw):
    """Returns whether the walk found the damage. If not, the library must read the same."""
    first, second = log_of([(PLAIN * 2, 0, False, False)] * 2)
    data = first + corrupted(second, draw)
    found, error = walked(data)
    if error:
        assert found == by_the_library(first)
        return True
    try:
        expected = by_the_library(data)
    except CorruptRecordError as failure:
        # The walk decodes no header's key, and a record's attributes are one byte, not a varint.
        if "UnicodeDecodeError" in str(failure) or _has_attributes(data[len(first) :]):
            return False
        raise
    assert [each[::3] for each in found] == [each[::3] for each in expected]
    return False


def _has_attributes(batch):
    at = HEADER_BYTES
    while at < len(batch):
        size, at = decode_varint(batch, at)
        if batch[at] >= 0x80:
            return True
        at += size
    return False


def test_damaged_records_are_an_error_or_else_valid():
    draw = random.Random(0)
    assert 1_000 < sum(check_corrupted(draw) for _ in range(3_000)) < 2_900
