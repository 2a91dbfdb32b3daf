import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Before numpy is imported. Idle BLAS threads busy-wait, on cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

pytest.register_assert_rewrite("tests.support")
pytest_plugins = [
    f"tests.support.{path.stem}" for path in sorted(Path(__file__).parent.glob("support/[!_]*.py"))
]


def pytest_collection_finish():
    """The imported libraries live to the end, so no garbage collection needs to scan them."""
    gc.freeze()
