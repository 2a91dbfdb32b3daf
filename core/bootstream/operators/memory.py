"""Tables of records in this process's memory, for files and data frames. None ever expires."""

from dataclasses import dataclass, field

import numpy as np

from bootstream.kernel import Keys
from bootstream.operators.state import Records


@dataclass
class RecordsInMemory:
    """A `RecordState` that takes 16 bytes for each record. Only one thread may use it."""

    tables: dict[str, list[Records]] = field(default_factory=dict)
    """Each as runs that are sorted by key, the oldest and longest first. A later run overrides."""

    def read_records(self, table: str, keys: Keys) -> Records:
        is_found, values = np.zeros(len(keys), bool), np.zeros(len(keys), np.int64)
        for run in self.tables.get(table, ()):
            places = np.searchsorted(run.keys, keys).clip(max=len(run.keys) - 1)
            has_key = run.keys[places] == keys
            values[has_key] = run.values[places[has_key]]
            is_found |= has_key
        return Records(keys[is_found], values[is_found])

    def write(self, table: str, records: Records) -> None:
        """The keys must be sorted. Runs of like size merge, so their number is logarithmic."""
        runs = self.tables.setdefault(table, [])
        while runs and len(runs[-1].keys) <= 2 * len(records.keys):
            records = _merged(runs.pop(), records)
        if len(records.keys):
            runs.append(records)

    def __add__(self, other: "RecordsInMemory") -> "RecordsInMemory":
        total = RecordsInMemory({table: list(runs) for table, runs in self.tables.items()})
        for table, runs in other.tables.items():
            for run in runs:
                total.write(table, run)
        return total

    def overlap(self, other: "RecordsInMemory") -> bool:
        """Whether both have a record of some key."""
        runs = ((table, run) for table, its_runs in other.tables.items() for run in its_runs)
        return any(len(self.read_records(table, run.keys).keys) for table, run in runs)


def _merged(older: Records, newer: Records) -> Records:
    keys, values = map(np.concatenate, zip(older, newer, strict=True))
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    is_last = np.append(keys[1:] != keys[:-1], True)
    return Records(keys[is_last], values[order[is_last]])
