"""The bytes of the join's records. docs/format.md describes them."""

from typing import NamedTuple

import numpy as np

from bootstream.kernel import Floats, Integers, Mask
from bootstream.operators.join.entities import NEVER, Entities, OutcomeEvents
from bootstream.operators.state import Packed

OWN_KEYS = np.array([0, 1], np.uint64)
"""Two records are no entity's: the list of groups, and the watermark. The scripts know both."""

_HEAD = np.dtype([("first", "<i8"), ("group", "<i4"), ("totals", "<f8", (2,)), ("pages", "<u4")])
_EVENT = np.dtype([("time", "<i8"), ("value", "<f8")])
_SHORT_BYTES = (12, 20, 28)  # a head up to its group, its first total and its second
# Every field is a whole number of these, so records are cut and joined a word at a time.
_WORD = np.dtype("<u4")
_HEAD_WORDS, _EVENT_WORDS = _HEAD.itemsize // _WORD.itemsize, _EVENT.itemsize // _WORD.itemsize


class JoinRecords(NamedTuple):
    """Some entities, with the events that they keep in case their first exposures move."""

    entities: Entities
    pages: Integers
    """How many further records each has, which hold only events."""
    events: OutcomeEvents
    """In order of owner, and then of time."""


def decode(packed: Packed) -> JoinRecords:
    """An absent record is that of an entity with no exposure and no event."""
    words, sizes = np.frombuffer(packed.data, _WORD), packed.lengths // _WORD.itemsize
    in_head, is_head = _heads(sizes)
    table = np.zeros((len(sizes), _HEAD_WORDS), _WORD)
    table[in_head] = words[is_head]
    head, events = table.view(_HEAD)[:, 0], words[~is_head].view(_EVENT)
    totals: Floats = np.where(head["totals"].view("<u8"), head["totals"] + 0.0, np.nan)
    first = np.where(sizes, head["first"], NEVER)
    owners = np.repeat(np.arange(len(sizes)), (sizes - _HEAD_WORDS).clip(0) // _EVENT_WORDS)
    return JoinRecords(
        Entities(first, head["group"].astype(np.int64), totals),
        head["pages"].astype(np.int64),
        OutcomeEvents(owners, events["time"], events["value"]),
    )


def encode(records: JoinRecords) -> Packed:
    """A record that keeps no events ends after its last field that is not all zeros."""
    entities, pages, (owners, times, values) = records
    head, events = np.zeros(len(pages), _HEAD), np.empty(len(owners), _EVENT)
    head["first"], head["group"], head["pages"] = entities.first, entities.groups, pages
    # Zero bytes mean that there is no event, so a total of zero is written as −0.
    head["totals"] = np.nan_to_num(np.where(entities.totals == 0, -0.0, entities.totals))
    events["time"], events["value"] = times, values

    counts, has = np.bincount(owners, minlength=len(pages)), ~np.isnan(entities.totals)
    whole = _HEAD_WORDS + _EVENT_WORDS * counts
    short = np.take(_SHORT_BYTES, np.where(has[:, 1], 2, has[:, 0])) // _WORD.itemsize
    sizes = np.where(counts + pages, whole, short)
    in_head, is_head = _heads(sizes)
    words = np.empty(len(is_head), _WORD)
    words[is_head] = head.view(_WORD).reshape(-1, _HEAD_WORDS)[in_head]
    words[~is_head] = events.view(_WORD)
    return Packed(sizes * _WORD.itemsize, words.tobytes())


def is_record(key: bytes, length: int) -> bool:
    """Whether the table may hold this many bytes under this key."""
    if int.from_bytes(key, "little") in OWN_KEYS.tolist():
        return length > 0
    events = length - _HEAD.itemsize
    return length in _SHORT_BYTES or (events >= 0 and events % _EVENT.itemsize == 0)


def _heads(sizes: Integers) -> tuple[Mask, Mask]:
    """Which words of each head are stored, and which of all the stored words are of a head."""
    within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.arange(_HEAD_WORDS) < sizes[:, None], within < _HEAD_WORDS
