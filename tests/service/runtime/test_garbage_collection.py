import subprocess
import sys

PROGRAM = """
import threading, weakref
from bootstream_service.runtime import garbage_collection

class Batch:
    pass

garbage_collection.YOUNG_SECONDS = 0.01
garbage_collection.reduce_garbage_collection()
batch, freed = Batch(), threading.Event()
batch.cycle = batch
weakref.finalize(batch, freed.set)
del batch
assert freed.wait(60)
"""


def test_a_cycle_is_freed_in_a_process_that_makes_few_objects():
    assert subprocess.run([sys.executable, "-c", PROGRAM], check=False).returncode == 0
