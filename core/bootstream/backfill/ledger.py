"""Which files a metric holds, kept in its positions so that each commit also updates it.

A file is a partition named by the hash of its content. Its position is an `Entry`.
"""

from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from bootstream.backfill.fingerprints import Fingerprint
from bootstream.errors import DataError
from bootstream.pipeline import Positions

_FILE = "file:"
# Moves whenever a file is begun, so that two versions of one file cannot both be taken for new.
_FILES_BEGUN = "files"


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    done: int
    """How many of the file's rows are in the metric."""
    rows: int
    stem: str
    stem_bytes: int
    heads: tuple[str, ...]
    outgrown: bool = False
    """A longer version has taken over, and answers for the rest of the rows."""

    def __str__(self) -> str:
        return msgspec.json.encode(self).decode()


@dataclass(frozen=True)
class Plan:
    """Where a load of one file stands, and the positions that take it further."""

    partition: str
    entry: Entry
    stored: Positions
    opening: Positions
    """What the file's first commit also stores."""
    grown: bool = False

    @property
    def is_complete(self) -> bool:
        return self.entry.outgrown or self.entry.done >= self.entry.rows

    def positions_after(self, rows: int) -> Positions:
        """The positions to store once this many more rows are counted."""
        entry = replace(self.entry, done=self.entry.done + rows)
        return {**self.opening, self.partition: str(entry)}

    def after(self, rows: int) -> "Plan":
        """The plan once `positions_after(rows)` is stored."""
        entry = replace(self.entry, done=self.entry.done + rows)
        return Plan(self.partition, entry, self.positions_after(rows), {})


def is_loaded(positions: Positions, file: Fingerprint) -> int | None:
    """The file's number of rows, if nothing of it is left to load."""
    entry = _entries(positions).get(_FILE + file.content)
    return entry.rows if entry and (entry.outgrown or entry.done == entry.rows) else None


def plan(positions: Positions, file: Fingerprint, rows: int) -> Plan:
    """Raises `DataError` if some of the rows seem to be in the metric and it is unclear which."""
    partition, entries = _FILE + file.content, _entries(positions)
    if (own := entries.get(partition)) is not None:
        if own.rows != rows:
            raise DataError(
                f"{file.label} had {own.rows:,} rows when its load began, and has {rows:,} as it "
                "is read now; pass the same flags as then"
            )
        return Plan(partition, own, positions, {})

    opening = {_FILES_BEGUN: str(int(positions.get(_FILES_BEGUN, 0)) + 1)}
    entry = Entry(0, rows, file.stem, file.stem_bytes, file.heads)
    starts = file.starts([other.stem_bytes for other in entries.values()])
    earlier = [name for name, e in entries.items() if starts.get(e.stem_bytes) == e.stem]
    if earlier:
        name = max(earlier, key=lambda name: (entries[name].stem_bytes, not entries[name].outgrown))
        before = entries[name]
        entry = replace(entry, done=before.done)
        if before.stem == file.stem and (before.outgrown or before.done == before.rows):
            return Plan(partition, replace(entry, done=rows), positions, {})
        if not before.outgrown:
            opening[name] = str(replace(before, outgrown=True))
            return Plan(partition, entry, positions, opening, grown=before.stem != file.stem)
    if earlier or any(_begin_alike(other.heads, file.heads) for other in entries.values()):
        raise DataError(
            f"{file.label} begins with the same rows as a file that is in the metric, but does not "
            "just add to it, so rows would count twice; load a file of the new rows alone, or "
            "drop the metric and load this one"
        )
    return Plan(partition, entry, positions, opening)


def _begin_alike(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    """Whether the longest beginning that both files have a hash of is the same."""
    both = min(len(one), len(other))
    return both > 0 and one[both - 1] == other[both - 1] != ""


def _entries(positions: Positions) -> dict[str, Entry]:
    # A topic may be called "file" too, but its partitions are short numbers.
    return {
        partition: msgspec.json.decode(position, type=Entry)
        for partition, position in positions.items()
        if partition.startswith(_FILE) and position.startswith('{"done"')
    }
