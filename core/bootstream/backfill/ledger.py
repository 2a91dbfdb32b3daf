"""The record of loaded files, kept in a metric's positions so that each commit updates it.

A file is a partition named by the hash of its content. Its position is an `Entry`.
"""

from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from bootstream.backfill.fingerprints import Fingerprint
from bootstream.errors import DataError
from bootstream.pipeline import Positions

_FILE = "file:"
# Incremented by a file's first commit, so that two versions of a file cannot both load as new.
_FILE_COUNTER = "files"


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    """A file's stored position, `done` of its `rows`, with the hashes of its `Fingerprint`."""

    done: int
    rows: int
    stem: str
    stem_bytes: int
    heads: tuple[str, ...]
    outgrown: bool = False
    """The load of a longer version has taken over the remaining rows."""

    def __str__(self) -> str:
        return msgspec.json.encode(self).decode()


@dataclass(frozen=True)
class Plan:
    """The progress of one file's load, and the positions that its next commit stores."""

    partition: str
    entry: Entry
    stored: Positions
    initial: Positions
    """What the file's first commit also stores."""
    grown: bool = False

    @property
    def is_complete(self) -> bool:
        return self.entry.outgrown or self.entry.done >= self.entry.rows

    def positions_after(self, rows: int) -> Positions:
        """The positions to store once this many more rows are counted."""
        entry = replace(self.entry, done=self.entry.done + rows)
        return {**self.initial, self.partition: str(entry)}

    def after(self, rows: int) -> "Plan":
        """The plan once `positions_after(rows)` is stored."""
        entry = replace(self.entry, done=self.entry.done + rows)
        return Plan(self.partition, entry, self.positions_after(rows), {})


def loaded_rows(positions: Positions, file: Fingerprint) -> int | None:
    """The file's number of rows, if it is fully loaded, or else None."""
    entry = _entries(positions).get(_FILE + file.content)
    return entry.rows if entry and (entry.outgrown or entry.done == entry.rows) else None


def plan(positions: Positions, file: Fingerprint, rows: int) -> Plan:
    """Find where to start. Raises `DataError` if it is unclear which rows are already loaded."""
    partition, entries = _FILE + file.content, _entries(positions)
    if (own := entries.get(partition)) is not None:
        if own.rows != rows:
            raise DataError(
                f"{file.label} had {own.rows:,} rows when its load began, and has {rows:,} as it "
                "is read now; pass the same flags as the first time"
            )
        return Plan(partition, own, positions, {})

    initial = {_FILE_COUNTER: str(int(positions.get(_FILE_COUNTER, 0)) + 1)}
    entry = Entry(0, rows, file.stem, file.stem_bytes, file.heads)
    prefixes = file.prefix_hashes([other.stem_bytes for other in entries.values()])
    earlier = [name for name, e in entries.items() if prefixes.get(e.stem_bytes) == e.stem]
    if earlier:
        name = max(earlier, key=lambda name: (entries[name].stem_bytes, not entries[name].outgrown))
        before = entries[name]
        entry = replace(entry, done=before.done)
        if before.stem == file.stem and (before.outgrown or before.done == before.rows):
            return Plan(partition, replace(entry, done=rows), positions, {})
        if not before.outgrown:
            initial[name] = str(replace(before, outgrown=True))
            return Plan(partition, entry, positions, initial, grown=before.stem != file.stem)
    if earlier or any(_same_head(other.heads, file.heads) for other in entries.values()):
        raise DataError(
            f"{file.label} begins with the same rows as a file that is in the metric, but does not "
            "only append to it, so rows would count twice; load a file of only the new rows, or "
            "drop the metric and load this one"
        )
    return Plan(partition, entry, positions, initial)


def _same_head(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    """Whether the longest prefix that both files have a hash of is the same."""
    both = min(len(one), len(other))
    return both > 0 and one[both - 1] == other[both - 1] != ""


def _entries(positions: Positions) -> dict[str, Entry]:
    # A topic may be called "file" too, but its partitions are short numbers.
    return {
        partition: msgspec.json.decode(position, type=Entry)
        for partition, position in positions.items()
        if partition.startswith(_FILE) and position.startswith('{"done"')
    }
