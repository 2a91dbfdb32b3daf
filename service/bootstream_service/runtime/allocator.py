"""Tuning of the C library's allocator."""

import ctypes
import platform

_M_ARENA_MAX = -8  # from glibc's malloc.h


def share_one_heap() -> None:
    """Make all threads allocate from one heap. Call it before any thread starts.

    By default glibc gives each thread a heap, and memory that one frees is of no use to the others.
    A memory budget that threads use in turn would then be spent once for each.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
