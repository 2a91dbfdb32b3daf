"""One partition of the scripted broker: record batches, transactions and leader epochs."""

import json
import struct
import time
from typing import NamedTuple

import crc32c
from kafka.record.default_records import DefaultRecordBatchBuilder

# Where the fields of a record batch's header begin.
BASE_OFFSET, LEADER_EPOCH, CHECKSUM, ATTRIBUTES = 0, 12, 17, 21
CONTROL_FLAG = 0x20
NO_PRODUCER = UNDEFINED = -1
NODES = 1, 2


class RecordBatch(NamedTuple):
    first: int
    end: int
    data: bytes


class Transaction(NamedTuple):
    producer: int
    first: int
    marker: int


class PartitionLog:
    """Its methods hold `changed`, the broker's condition variable, and wake waiting fetches."""

    def __init__(self, changed):
        self._changed = changed
        self.batches, self.aborted = [], []
        self.start = self.end = self.epoch = 0
        self.has_leader = True
        self._epoch_starts = {0: 0}
        self._open = {}  # the first offset of each producer's open transaction

    def append(self, events, *, producer=NO_PRODUCER, headers=(), codec=0):
        """Write one batch: dicts as JSON, and bytes or None as they are."""
        values = [json.dumps(each).encode() if isinstance(each, dict) else each for each in events]
        with self._changed:
            if producer != NO_PRODUCER:
                self._open.setdefault(producer, self.end)
            self._write([(None, value) for value in values], producer, headers, codec)

    def end_transaction(self, producer, *, commit):
        with self._changed:
            first = self._open.pop(producer)
            if not commit:
                self.aborted.append(Transaction(producer, first, self.end))
            marker = struct.pack(">hh", 0, commit), struct.pack(">hi", 0, 0)
            self._write([marker], producer, control=True)

    def elect(self, *, keeping=None):
        """A new leader. After an unclean election it has only the offsets below `keeping`."""
        with self._changed:
            if keeping is not None:
                assert keeping in {0, *(batch.end for batch in self.batches)}, "cuts a batch"
                self.batches = [batch for batch in self.batches if batch.end <= keeping]
                self._epoch_starts = {e: at for e, at in self._epoch_starts.items() if at < keeping}
                self.end = keeping
            self.epoch += 1
            self._epoch_starts[self.epoch] = self.end
            self.has_leader = True
            self._changed.notify_all()

    def copy(self):
        """The log as its leader has it now, for `elect_former`."""
        return list(self.batches), self.end, dict(self._epoch_starts)

    def elect_former(self, copy):
        """An unclean election of a former leader, which has nothing that was written since."""
        with self._changed:
            self.batches, self.end, self._epoch_starts = list(copy[0]), copy[1], dict(copy[2])
            self.elect()

    def restart_epochs(self):
        """The same messages with no history of leaders, as in a copy on a rebuilt cluster."""
        with self._changed:
            self.epoch, self._epoch_starts = 0, {0: 0}
            zero = bytes(4)
            self.batches = [
                each._replace(data=each.data[:LEADER_EPOCH] + zero + each.data[LEADER_EPOCH + 4 :])
                for each in self.batches
            ]

    @property
    def leader(self):
        """The nodes take turns."""
        return NODES[self.epoch % len(NODES)]

    @property
    def last_stable_offset(self):
        return min(self._open.values(), default=self.end)

    def end_of_epoch(self, epoch):
        """The latest known epoch up to this one, and the offset at which it ends (KIP-279)."""
        if epoch == self.epoch:
            return epoch, self.end
        later = [at for each, at in self._epoch_starts.items() if each > epoch]
        if not later:
            return UNDEFINED, UNDEFINED
        return max((each for each in self._epoch_starts if each <= epoch), default=epoch), min(
            later
        )

    def read(self, offset, max_bytes):
        """Whole batches from this offset up to the first open transaction. At least one."""
        data, stable = bytearray(), self.last_stable_offset
        for batch in self.batches:
            if offset < batch.end <= stable and len(data) < max_bytes:
                data += batch.data
        return bytes(data)

    def _write(self, records, producer, headers=(), codec=0, control=False):
        transactional = producer != NO_PRODUCER
        sequence = producer_epoch = 0 if transactional else -1
        builder = DefaultRecordBatchBuilder(
            2, codec, transactional, producer, producer_epoch, sequence, batch_size=2**30
        )
        for index, (key, value) in enumerate(records):
            builder.append(index, int(time.time() * 1000), key, value, list(headers))
        data = bytearray(builder.build())
        struct.pack_into(">q", data, BASE_OFFSET, self.end)
        struct.pack_into(">i", data, LEADER_EPOCH, self.epoch)
        data[ATTRIBUTES + 1] |= CONTROL_FLAG * control
        struct.pack_into(">I", data, CHECKSUM, crc32c.crc32c(bytes(data[ATTRIBUTES:])))
        self.batches.append(RecordBatch(self.end, self.end + len(records), bytes(data)))
        self.end += len(records)
        self._changed.notify_all()
