"""Message batches that were decoded together, in the form that the pipeline takes."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from bootstream.events.batch import NO_TIME
from bootstream.events.raw import RawEvents
from bootstream.events.shared_columns import SharedColumns
from bootstream.kernel import Integers, Keys, position_keys
from bootstream.pipeline import Positions
from bootstream_consumers.decoding.messages import Decoded, Decoder
from bootstream_consumers.decoding.payloads import NO_PAYLOADS, Payloads
from bootstream_consumers.sources.reader import MessageBatch

Locate = Callable[[str, int], str]

# Folds the 128 bits of a stream id into 64 and leaves a Kafka offset as it is. It is far from
# any power of two, so ids that differ a little in both halves do not collide.
_FOLD = 0x9E3779B97F4A7C55


@dataclass(frozen=True)
class Chunk:
    """Decoded messages of any partitions, in the order in which they were read."""

    batches: Sequence[MessageBatch]
    """Without their payloads."""
    decoded: Decoded
    locate: Locate

    @classmethod
    def decode(cls, batches: Sequence[MessageBatch], decoder: Decoder, locate: Locate) -> Self:
        """The decode stage. It may take only the first messages. Raises `RegistryDown`."""
        decoded = decoder.decode(Payloads.concatenate([batch.payloads for batch in batches]))
        taken, _ = cut(batches, len(decoded.first_rows) - 1)
        return cls([replace(batch, payloads=NO_PAYLOADS) for batch in taken], decoded, locate)

    @property
    def messages(self) -> int:
        return self._bases[-1]

    @property
    def size(self) -> int:
        """A rough count of bytes: the frame, its events once transformed, and Python objects."""
        frame = self.decoded.frame
        listed = sum(len(each.offsets) for each in self.batches if isinstance(each.offsets, list))
        per_object = 64 * (listed + len(self.decoded.faults)) + 1024 * len(self.batches)
        rows = frame.height + 2 * self.decoded.elements  # those are copied into a second frame
        return int(frame.estimated_size()) + rows * 16 * (frame.width + 3) + per_object

    def skip(self, counts: Sequence[int | None]) -> Self:
        """Without the first messages of each batch, or without the whole batch for None."""
        if set(counts) == {0}:
            return self
        batches, messages = [], np.zeros(self._bases[-1], bool)
        for batch, count, base in zip(self.batches, counts, self._bases, strict=False):
            if count is not None:
                batches.append(batch.skip(count))
                messages[base + count : base + len(batch.offsets)] = True
        return replace(self, batches=batches, decoded=self.decoded.only(messages))

    def unnested(self, path: str | None) -> Self:
        """With a row for each element of a list, if one is named. Metrics share the result."""
        if path is None:
            return self
        return self._columns.once(
            (Decoded.unnested, path), lambda: replace(self, decoded=self.decoded.unnested(path))
        )

    def raw_events(self) -> RawEvents:
        """The input of the transform stage. All metrics share the columns that are parsed."""
        # The result refers to this chunk. Kept here, it would make a cycle that holds the memory.
        return RawEvents(
            self.decoded.frame,
            self._keys,
            self._locate_row,
            self.decoded.faults,
            self._row_times,
            shared=self._columns,
        )

    def positions_after(self, rows: int) -> Positions:
        """The position in each partition after the messages in the first `rows` rows."""
        messages, positions = self._message_at(rows), {}
        for batch, base in zip(self.batches, self._bases, strict=False):
            if base + len(batch.offsets) <= messages:
                positions[batch.partition] = batch.position
            elif base < messages:
                positions[batch.partition] = batch.position_after(messages - base - 1)
        return positions

    def batch_ends(self) -> Integers:
        """The row after each batch's last."""
        return self.decoded.first_rows[self._bases[1:]]

    @cached_property
    def _columns(self) -> SharedColumns:
        return SharedColumns(self.decoded.frame)

    @cached_property
    def _row_times(self) -> Integers:
        times = [
            np.full(len(b.offsets), NO_TIME) if b.times is None else b.times for b in self.batches
        ]
        return np.repeat(np.concatenate(times), np.diff(self.decoded.first_rows))

    @cached_property
    def _bases(self) -> list[int]:
        """The index of each batch's first message, followed by the number of messages."""
        return [0, *accumulate(len(batch.offsets) for batch in self.batches)]

    def _message_at(self, row: int) -> int:
        return int(np.searchsorted(self.decoded.first_rows, row, side="right")) - 1

    def _locate_row(self, row: int) -> str:
        message = self._message_at(row)
        index = bisect_right(self._bases, message) - 1
        batch = self.batches[index]
        place = self.locate(batch.partition, batch.offsets[message - self._bases[index]])
        first, end = self.decoded.first_rows[message : message + 2]
        return place if end - first == 1 else f"{place}, event {row - first + 1}"

    def _keys(self) -> Keys:
        """A key for each row, which depends only on its event's position in the source."""
        keys = []
        for batch, base in zip(self.batches, self._bases, strict=False):
            firsts = self.decoded.first_rows[base : base + len(batch.offsets) + 1]
            counts = np.diff(firsts)
            within = np.arange(firsts[0], firsts[-1]) - np.repeat(firsts[:-1], counts)
            offsets = np.repeat(_folded(batch.offsets), counts)
            keys.append(position_keys(batch.partition, offsets, within.astype(np.uint64)))
        return np.concatenate(keys)


def cut(
    batches: Sequence[MessageBatch], messages: int
) -> tuple[list[MessageBatch], list[MessageBatch]]:
    """The batches that hold the first `messages` messages, and those that hold the rest."""
    for index, batch in enumerate(batches):
        if messages < len(batch.offsets):
            if not messages:
                return list(batches[:index]), list(batches[index:])
            head = replace(
                batch,
                end=batch.offsets[messages - 1] + 1,
                position=batch.position_after(messages - 1),
                offsets=batch.offsets[:messages],
                payloads=batch.payloads[:messages],
                times=None if batch.times is None else batch.times[:messages],
            )
            tail = replace(
                batch.skip(messages),
                start=head.end,
                start_epoch=batch.epoch,
                payloads=batch.payloads[messages:],
            )
            return [*batches[:index], head], [tail, *batches[index + 1 :]]
        messages -= len(batch.offsets)
    return list(batches), []


def _folded(offsets: Sequence[int]) -> Keys:
    if isinstance(offsets, range):
        return np.arange(offsets.start, offsets.stop, dtype=np.uint64)
    if isinstance(offsets, array):
        return np.array(offsets, np.uint64)
    return np.array([offset % _FOLD for offset in offsets], np.uint64)
