"""The embedded server's default memory cap."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Literal

MaxMemory = int | Literal["default", "unchanged"]

# Rewriting the append-only file forks the server, which at worst doubles its memory.
_SHARE = 0.5


def default_max_memory(root: Path = Path("/")) -> int:
    """Half of the machine's memory, or of this process's cgroup limit if that is lower."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(_SHARE * min([physical, *_cgroup_limits(root)]))


def _cgroup_limits(root: Path) -> Iterator[int]:
    try:
        memberships = os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines()
    except OSError:  # macOS has no cgroups.
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        # An ancestor's limit applies too. A container may see its own group as the top one.
        group = PurePosixPath(path.lstrip("/"))
        for level in group, *group.parents:
            with suppress(OSError, ValueError):  # No limit is "max", or no file.
                yield int((mount / level / name).read_text())
