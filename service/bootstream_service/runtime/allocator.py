"""Tuning of the C library's allocator."""

import ctypes
import platform

_M_ARENA_MAX = -8  # from glibc's malloc.h


def share_one_heap() -> None:
    """By default glibc gives each thread a heap, and memory that one frees is of no use to the
    others. Then a budget that threads use in turn is spent once for each. Call this first."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
