"""The library's reader of one fetch, changed to return whole record batches and not records."""

from collections.abc import Iterator
from typing import Any

from kafka.consumer.fetcher import Fetcher

from bootstream_consumers.sources.kafka.kafka_python.records import RECORD_BATCH, UnreadableBatch
from bootstream_consumers.sources.kafka.position import Partition

_IN_TRANSACTION = 0x30  # the attributes of a transactional batch and of a control batch


def batch_reader(failures: list[UnreadableBatch], epochs: dict[Partition, int]) -> type:
    """With this class, `poll` gives the checked batches of committed messages, still compressed.

    It adds any error to `failures`, and keeps each partition's latest leader epoch in `epochs`.
    """

    class BatchReader(Fetcher.PartitionRecords):  # type: ignore[misc]
        leader_epoch: int
        next_fetch_offset: int

        def take(self, n: int | None = None) -> Any:
            # After an error the library keeps an exhausted iterator, and `poll` never returns.
            try:
                return super().take(n)
            except Exception as error:
                failures.append(
                    UnreadableBatch(self.topic_partition, self.next_fetch_offset, error)
                )
                self.drain()
                return []
            finally:
                # An empty fetch would make the library forget its position's epoch.
                known = self.leader_epoch
                if known >= 0:
                    epochs[self.topic_partition] = known
                self.leader_epoch = epochs.get(self.topic_partition, -1)

        def _unpack_records(self, _: Any, batches: Any, *deserializers: Any) -> Iterator[Any]:
            while (batch := batches.next_batch()) is not None:
                if self.check_crcs and not batch.validate_crc():
                    raise ValueError("it fails its CRC check")
                # An older message set has the offset of its last record.
                has_messages, end = True, batch.base_offset + 1
                if batch.magic >= RECORD_BATCH:
                    self.leader_epoch, end = batch.leader_epoch, batch.next_offset
                    has_messages = not batch.attributes & _IN_TRANSACTION or self._counts(batch)
                self.next_fetch_offset = max(self.next_fetch_offset, end)
                if has_messages:
                    yield batch
            self.drain()

        def _maybe_skip_record(self, batch: Any) -> bool:
            return False  # records before the position are left out later

        def _counts(self, batch: Any) -> bool:
            """Whether a batch of a transaction has committed messages. Call it in order."""
            self._consume_aborted_transactions_up_to(batch.last_offset)
            # Compaction may leave a control batch empty.
            if batch.is_control_batch and any(marker.abort for marker in batch):
                self.aborted_producer_ids.discard(batch.producer_id)
            return not (batch.is_control_batch or self._is_batch_aborted(batch))

    return BatchReader
