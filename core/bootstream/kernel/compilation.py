"""Compilation with numba, with a disk cache where possible and a log message when it starts."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable
from xxhash import xxh3_64_hexdigest

F = TypeVar("F", bound=Callable[..., Any])

# No reference counts, which would cost more than the work, and no checks that raise.
_SUBROUTINE = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_dispatchers: set[Any] = set()


def compiled(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Wrap a function to compile on its first call. The compiled code releases the GIL."""
    # Each variant gets cache files of its own. Processes that save different variants under one
    # name at the same moment can leave numba's index pointing at the wrong code.
    sources = _digest(Path(function.__code__.co_filename).parent)
    function.__qualname__ = f"{function.__name__}{variant}_{sources}"
    try:
        dispatcher = numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    _dispatchers.add(dispatcher)
    return dispatcher  # type: ignore[no-any-return]


def subroutine(function: F) -> F:
    """Let compiled code call a function. It must not allocate, as it counts no references."""
    return cast(F, register_jitable(**_SUBROUTINE)(function))


def inlined(function: F) -> F:
    """A `subroutine` whose code is copied to each call, for an innermost loop."""
    return cast(F, register_jitable(**_SUBROUTINE, forceinline=True)(function))


@cache
def _digest(folder: Path) -> str:
    """numba notices a change only in a function's own file, and not in those that it calls."""
    return xxh3_64_hexdigest(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py")))))


@cache
def _log_compilation(is_cached: bool) -> None:
    logging.getLogger("bootstream.kernel").info(
        "Compiling the kernel for this processor. It takes a few seconds, %s.",
        "and is then cached"
        if is_cached
        else "each time; set NUMBA_CACHE_DIR to a folder that can be written",
    )


class _CompilationListener(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: Any) -> None:
        if (dispatcher := compilation.data["dispatcher"]) in _dispatchers:
            _log_compilation(dispatcher.stats.cache_path is not None)

    def on_end(self, compilation: Any) -> None:
        """Only the start is logged."""


event.register("numba:compile", _CompilationListener())
