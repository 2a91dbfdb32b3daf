"""The library's reader of fetched record batches, made to fail and to end safely."""

from typing import Any

from kafka.consumer.fetcher import Fetcher

from bootstream_consumers.sources.kafka.position import Partition, format_partition


def guarded_records(undecodable: list[str], epochs: dict[Partition, int]) -> type:
    """The library's reader of one fetch. It reports errors, and each partition's latest epoch."""

    class GuardedRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
        leader_epoch: int

        def _contains_abort_marker(self, batch: Any) -> bool:
            try:
                return bool(super()._contains_abort_marker(batch))
            except StopIteration:
                return False  # compaction may leave a control batch empty

        def take(self, n: int | None = None) -> Any:
            # After an error the library keeps an exhausted iterator, and `poll` never returns.
            try:
                return super().take(n)
            except Exception as error:
                place = f"{format_partition(self.topic_partition)}@{self.next_fetch_offset}"
                undecodable.append(f"the record batch at {place} cannot be read: {error}")
                self.drain()
                return []
            finally:
                # An empty fetch would make the library forget its position's epoch.
                known = self.leader_epoch
                if known >= 0:
                    epochs[self.topic_partition] = known
                self.leader_epoch = epochs.get(self.topic_partition, -1)

    return GuardedRecords
