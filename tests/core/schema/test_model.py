"""Models are built when first used, which in a consumer is on several threads at once."""

import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from bootstream.schema.model import Model

THREADS = 4


def parsed_by_threads_at_once(pool):
    class Fresh(Model):
        source: str

    together = Barrier(THREADS)

    def parse(_):
        together.wait()
        return Fresh.parse({"source": "shop"}).source

    return list(pool.map(parse, range(THREADS)))


def test_threads_may_use_a_model_for_the_first_time_together():
    Model.parse({})  # An old pydantic gives a half-built model its parent's validator.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(THREADS) as pool:
            for _ in range(500):
                assert parsed_by_threads_at_once(pool) == ["shop"] * THREADS
    finally:
        sys.setswitchinterval(interval)
