"""Honest error bars on live metrics. The names exported here are the public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bootstream.errors import (
    BootstreamError,
    DataError,
    DefinitionConflictError,
    StoreError,
    UnknownMetricError,
    UsageError,
)

if TYPE_CHECKING:
    from bootstream.metrics.connection import connect
    from bootstream.metrics.frame_experiment import Experiment
    from bootstream.metrics.in_memory import Bootstrap
    from bootstream.metrics.weight_matrix import weight_matrix
    from bootstream.results import Answer

__all__ = [
    "Answer",
    "Bootstrap",
    "BootstreamError",
    "DataError",
    "DefinitionConflictError",
    "Experiment",
    "StoreError",
    "UnknownMetricError",
    "UsageError",
    "connect",
    "weight_matrix",
]

# Imported on first use, so that `bootstream --help` loads no numerical library.
_MODULES = {
    "Answer": "results.answer",
    "Bootstrap": "metrics.in_memory",
    "Experiment": "metrics.frame_experiment",
    "connect": "metrics.connection",
    "weight_matrix": "metrics.weight_matrix",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
