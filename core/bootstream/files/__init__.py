"""Events from files as people save them."""

from typing import TYPE_CHECKING, Any

from bootstream.files.options import ReadOptions

if TYPE_CHECKING:
    from bootstream.files.reader import Files

__all__ = ["Files", "ReadOptions"]


def __getattr__(name: str) -> Any:
    # The command line reads ReadOptions for its flags, and must not wait for Polars to load.
    if name == "Files":
        from bootstream.files.reader import Files

        return Files
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
