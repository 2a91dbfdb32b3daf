"""One commit's reads and writes of the join's table."""

import json
from collections.abc import Sequence

import numpy as np

from bootstream.events.batch import MICROSECONDS
from bootstream.kernel import Integers, Keys, Mask, numbered
from bootstream.operators.join.entities import NEVER, NO_EVENTS, Entities, OutcomeEvents
from bootstream.operators.join.records import OWN_KEYS, JoinRecords, decode, encode
from bootstream.operators.state import EntityState, Packed, PackedChange
from bootstream.schema import Group

# More events than this move from an entity's record to a page, which later commits need not read.
# It trades the size of a busy entity's record against the number of its pages.
MAX_KEPT_EVENTS = 64


class JoinTable:
    """It reads the entities' records at once. Methods may block, and change nothing in `state`."""

    def __init__(self, state: EntityState, keys: Keys) -> None:
        self._state, self._keys = state, keys
        self._read: list[tuple[Keys, Packed]] = []
        self._written: list[tuple[Keys, Packed]] = []
        self._growth = 0
        self._found = self._look_up(keys)
        self.records = decode(self._found)
        # Read last, the watermark covers all that had expired from those records.
        groups, watermark = self._look_up(OWN_KEYS).values()
        self._group_bytes = len(groups)
        self.groups: list[Group] = list(map(tuple, json.loads(groups or "[]")))
        self.watermark = -NEVER
        """No exposure before this time can be placed: the events it needs may have expired."""
        if watermark:
            self.watermark = int.from_bytes(watermark, "little", signed=True) * MICROSECONDS

    def group_indexes(self, groups: Sequence[Group]) -> Integers:
        """Each group's place in `groups`, to which new ones are added. `()` is no group."""
        indexes = {(): 0} | {group: at for at, group in enumerate(self.groups)}
        if new := [group for group in groups if group not in indexes]:
            indexes |= {group: at for at, group in enumerate(new, len(self.groups))}
            self.groups += new
            text = json.dumps(self.groups, separators=(",", ":")).encode()
            self._write(OWN_KEYS[:1], Packed(np.array([len(text)]), text), self._group_bytes)
        return np.array([indexes[group] for group in groups], np.int64)

    def kept_events(self, wanted: Mask) -> OutcomeEvents:
        """All the events that these entities keep, with those on their pages."""
        _, pages, events = self.records
        counts = pages * wanted
        owners = np.repeat(np.arange(len(counts)), counts)
        paged = NO_EVENTS
        if len(owners):
            numbers = 1 + np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
            paged = decode(self._look_up(self._page_keys(owners, numbers))).events
        return events.take(wanted[events.owners]).plus(paged._replace(owners=owners[paged.owners]))

    def change(self, changed: Mask, records: JoinRecords) -> PackedChange:
        """What stores the records of the `changed` entities. Events may be in any order."""
        entities, pages, events = records
        events = events.take(changed[events.owners])
        events = events.take(np.lexsort((events.times, events.owners)))
        is_full = np.bincount(events.owners, minlength=len(pages)) > MAX_KEPT_EVENTS
        if is_full.any():
            # The newest event stays, so that the entity's record does not expire before a page.
            moves = is_full[events.owners] & (np.diff(events.owners, append=-1) == 0)
            pages, full = pages + is_full, np.flatnonzero(is_full)
            keys = self._page_keys(full, pages[full])
            page = JoinRecords(Entities.unknown(len(pages)), 0 * pages, events.take(moves))
            self._write(keys, encode(_only(is_full, page)), len(self._look_up(keys).data))
            events = events.take(~moves)
        packed = encode(_only(changed, JoinRecords(entities, pages, events)))
        self._write(self._keys[changed], packed, int(self._found.lengths[changed].sum()))
        return PackedChange(self._read, self._written, self._growth)

    def _page_keys(self, owners: Integers, numbers: Integers) -> Keys:
        return numbered(self._keys[owners], numbers.astype(np.uint64))

    def _look_up(self, keys: Keys) -> Packed:
        self._read.append((keys, found := self._state.read_packed(keys)))
        return found

    def _write(self, keys: Keys, packed: Packed, replaced_bytes: int) -> None:
        self._written.append((keys, packed))
        self._growth += len(packed.data) - replaced_bytes


def _only(chosen: Mask, records: JoinRecords) -> JoinRecords:
    """The records of some entities, which own all the events."""
    entities, pages, events = records
    return JoinRecords(
        Entities(entities.first[chosen], entities.groups[chosen], entities.totals[chosen]),
        pages[chosen],
        events._replace(owners=(np.cumsum(chosen) - 1)[events.owners]),
    )
