"""Weighted sums of columns, for every replicate at once."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from bootstream.errors import UsageError
from bootstream.kernel.arrays import Floats, Integers, Keys
from bootstream.schema import Definition

_MIN_ROWS_PER_THREAD = 10_000  # trades the cost of starting a thread against an idle core


def weighted_sums(
    definition: Definition,
    keys: Keys,
    columns: Floats,
    offsets: Integers,
    *,
    out_of_bag: bool = False,
) -> Floats:
    """Σ weight × column over each cell's rows, as (cells, columns, 1 + replicates).

    `keys` is (rows, fields) and `columns` is (columns, rows). Cell i is the rows from
    `offsets[i]` to `offsets[i + 1]`, and is not empty. Entry 0 of the last axis is the unweighted
    sum. With `out_of_bag`, a replicate sums the rows whose weight is zero. Loops release the GIL.
    """
    # numba takes a third of a second to import, and a process that only queries does not need it.
    from bootstream.kernel.loops import summation_loop, tile_type
    from bootstream.kernel.pooling import pooled, should_pool
    from bootstream.kernel.weights import BLOCK, SCHEMES, exponential_table

    scheme, fields = definition.weights, keys.shape[1]
    if scheme not in SCHEMES or (out_of_bag and scheme == "exponential"):
        raise UsageError(f"{scheme} weights cannot be used here; use poisson or half weights")
    blocks = -(-definition.replicates // BLOCK)
    sums = np.zeros((len(offsets) - 1, len(columns), 1 + blocks * BLOCK))
    if not len(sums):
        return sums[..., : 1 + definition.replicates]
    sums[..., 0] = np.add.reduceat(columns, offsets[:-1], axis=1).T

    # Any other layout, or a read-only array, would cause another compilation.
    keys = np.require(keys, np.uint64, ["C", "W"])
    columns = np.require(columns, np.float64, ["C", "W"])
    offsets = np.require(offsets, np.int64, ["C", "W"])
    if definition.entities and should_pool(keys, offsets):
        keys, columns, offsets = pooled(keys, columns, offsets)
    table = exponential_table() if scheme == "exponential" else np.empty(0, np.float32)
    max_columns = tile_type(scheme).MAX_COLUMNS

    def accumulate(span: tuple[int, int]) -> None:
        for first in range(0, len(columns), max_columns):
            width = min(max_columns, len(columns) - first)
            loop = summation_loop(scheme, fields, width, int(out_of_bag))
            loop((keys, columns, table, sums), offsets, first, *span)

    # Threads divide the replicates, so the result does not depend on how many there are.
    # Off the main thread, one core is left for reading the next events.
    cores = usable_cores() - (threading.current_thread() is not threading.main_thread())
    threads = max(1, min(cores, blocks, offsets[-1] // _MIN_ROWS_PER_THREAD))
    if threads == 1:
        accumulate((0, blocks))
    else:
        accumulate((0, 0))  # compile once, before the threads race to it
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(accumulate, pairwise(blocks * i // threads for i in range(threads + 1))))
    if scheme == "half" and not out_of_bag:
        sums[..., 1:] *= 2**fields  # the loop sees these weights as bits
    return sums[..., : 1 + definition.replicates]


def usable_cores() -> int:
    """How many cores this process may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1
