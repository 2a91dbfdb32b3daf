"""How many rows can be weighted in the time that one stored cell is read: `Part.worth_rows`."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.queries import fill
from bootstream.cells import Request, Selection
from bootstream.cells.budget import CACHE
from bootstream.store import Store
from bootstream.sums import Histogram, Moments, kinds_of
from tests.support.redis import RedisServer, client_of

GROUPS, ROWS = 200, 500


def seconds_a_cell(store, **keys):
    """To read a cell of `ROWS` events and make its sums; the best of five."""
    client_of(store).flushall("SYNC")
    definition = fill(store, GROUPS * ROWS, GROUPS, minutes=1, **keys).definition
    request, times = Request(kinds_of(definition), Selection.parse(definition, ["g"], [])), []
    for _ in range(5):
        CACHE.clear()
        began = time.perf_counter()
        assert all(store.reader("m").read(request).sums[0].values())
        times.append(time.perf_counter() - began)
    return min(times) / GROUPS


def main():
    Moments.worth_rows = Histogram.worth_rows = 2 * ROWS
    print("| metric | µs to read a cell of sums | µs to weight a row | rows for one cell |")
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder)) as server,
        closing(Store.open(server.url)) as store,
    ):
        cases = {"plain": {}, "B = 10,000": {"replicates": 10**4}, "quantiles": {"quantiles": True}}
        for name, keys in cases.items():
            dense = seconds_a_cell(store, sparse=False, **keys)
            row = seconds_a_cell(store, **keys) / ROWS
            print(f"| {name} | {dense * 1e6:.0f} | {row * 1e6:.2f} | {dense / row:.0f} |")


if __name__ == "__main__":
    main()
