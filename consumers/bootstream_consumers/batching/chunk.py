"""Runs that were decoded together, and the events that a metric takes from them."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain
from typing import Self

import numpy as np

from bootstream.events.batch import NO_TIME, Events
from bootstream.events.transform import extract
from bootstream.kernel.arrays import Integers, Keys
from bootstream.kernel.keys import position_keys
from bootstream.schema.definition import Definition
from bootstream.schema.tally import MAX_EXAMPLES, Reject, Tally
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.sources.reader import MessageBatch

Locate = Callable[[str, int], str]

# Folds the 128 bits of a stream id into 64 and leaves a Kafka offset as it is. It lies far from
# any power of two, so ids that differ a little in both halves do not meet.
_FOLD = 0x9E3779B97F4A7C55


@dataclass(frozen=True)
class Span:
    """Messages `start` up to `stop` of one run: the unit that a commit can be split at."""

    chunk: "Chunk"
    run: MessageBatch
    base: int
    """Where the run's messages begin among the chunk's."""
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def position(self) -> str:
        if self.stop == len(self.run.offsets):
            return self.run.position
        return self.run.position_after(self.stop - 1)

    def halves(self) -> tuple[Self, Self]:
        middle = (self.start + self.stop) // 2
        return replace(self, stop=middle), replace(self, start=middle)


class Chunk:
    def __init__(self, runs: Sequence[MessageBatch], decoder: Decoder, locate: Locate) -> None:
        """Decodes the messages and lets their bytes go. Raises `RegistryDown`."""
        self.decoded = decoder.decode(list(chain.from_iterable(run.payloads for run in runs)))
        self.runs = [replace(run, payloads=()) for run in runs]
        self.bases = [0, *accumulate(len(run.offsets) for run in runs)]
        self._locate = locate

    @property
    def size(self) -> int:
        """Roughly the bytes that it keeps, and that its events will take."""
        frame = self.decoded.frame
        listed = sum(len(run.offsets) for run in self.runs if isinstance(run.offsets, list))
        per_object = 64 * (listed + len(self.decoded.faults)) + 1024 * len(self.runs)
        return int(frame.estimated_size()) + frame.height * 16 * (frame.width + 1) + per_object

    def events(self, definition: Definition, spans: Sequence[Span]) -> tuple[Events, Tally]:
        """A metric's events in some of this chunk's spans, and what became of every one."""
        message = np.concatenate([np.arange(s.base + s.start, s.base + s.stop) for s in spans])
        rows = message
        if (firsts := self.decoded.firsts) is not None:
            taken = np.zeros(self.bases[-1], bool)
            taken[message] = True
            message = np.repeat(np.arange(self.bases[-1]), np.diff(firsts))
            rows = np.flatnonzero(taken[message])
            message = message[rows]

        unread = Tally()
        if faults := self.decoded.faults:
            broken = np.isin(rows, np.fromiter(faults, np.int64, len(faults)))
            examples = zip(rows[broken][:MAX_EXAMPLES], message[broken], strict=False)
            unread = Tally(
                rejects=Counter(faults[row].reason for row in rows[broken].tolist()),
                reject_examples=tuple(
                    Reject(self._place(row, at), None, faults[row].reason, faults[row].detail)
                    for row, at in examples
                ),
            )
            rows, message = rows[~broken], message[~broken]

        frame = self.decoded.frame
        if len(rows) < frame.height:
            frame = frame[rows] if frame.width else frame.head(len(rows))
        events, tally = extract(
            definition,
            frame,
            position_keys=lambda: self._keys()[rows],
            locate=lambda row: self._place(rows[row], message[row]),
            times=None if definition.time else self._times()[message],
            now=time.time(),
        )
        return events, unread + tally

    def _place(self, row: int, message: int) -> str:
        index = int(np.searchsorted(self.bases, message, side="right")) - 1
        run = self.runs[index]
        place = self._locate(run.partition, run.offsets[message - self.bases[index]])
        firsts = self.decoded.firsts
        if firsts is None or firsts[message + 1] - firsts[message] == 1:
            return place
        return f"{place}, event {row - firsts[message] + 1}"

    def _times(self) -> Integers:
        return np.concatenate(
            [np.full(len(r.offsets), NO_TIME) if r.times is None else r.times for r in self.runs]
        )

    def _keys(self) -> Keys:
        """A key for each row, which depends on nothing but where its event stands in the source."""
        keys = []
        for run, base in zip(self.runs, self.bases, strict=False):
            offsets = _folded(run.offsets)
            within = np.zeros(len(offsets), np.uint64)
            if self.decoded.firsts is not None:
                firsts = self.decoded.firsts[base : base + len(offsets) + 1]
                counts = np.diff(firsts)
                offsets = np.repeat(offsets, counts)
                rows = np.arange(firsts[0], firsts[-1])
                within = (rows - np.repeat(firsts[:-1], counts)).astype(np.uint64)
            keys.append(position_keys(run.partition, offsets, within))
        return np.concatenate(keys)


def _folded(offsets: Sequence[int]) -> Keys:
    if isinstance(offsets, range):
        return np.arange(offsets.start, offsets.stop, dtype=np.uint64)
    return np.array([offset % _FOLD for offset in offsets], np.uint64)
