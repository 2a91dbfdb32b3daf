"""Fitting a script's keys and arguments into a request of bounded length.

A commit cannot always be cut, as one message may touch any number of cells. So a long request is
packed into a few arguments, and scripts/unpack.lua restores it. The script still runs once.
"""

import struct
from collections.abc import Sequence
from typing import Any

# In a request, with its command's name. ElastiCache Serverless rejects more than 3,999.
MAX_ARGUMENTS = 3998
_HEAD = 3  # EVALSHA, the digest and the number of keys
# Bundles are at least this long, and there are about this many at most: a gigabyte of arguments
# gives bundles of 8 MiB, far below the longest that Redis takes.
_BUNDLE_BYTES, _MAX_BUNDLES = 2**20, 128
_ROOM = MAX_ARGUMENTS - _HEAD - 2 - (_MAX_BUNDLES + 1)  # for declared keys and loose arguments
_LOOSE_BYTES = 1024  # from about here, an argument costs less by itself than copied into a bundle
_LENGTH = struct.Struct("<i")


def fits(keys: Sequence[str], arguments: Sequence[Any]) -> bool:
    """Whether a script's request is short enough as it is."""
    return _HEAD + len(keys) + len(arguments) <= MAX_ARGUMENTS


def pack(keys: Sequence[str], arguments: Sequence[Any]) -> tuple[list[str], list[Any]]:
    """The KEYS and ARGV that scripts/unpack.lua takes. The keys must share a hash tag."""
    declared, items = list(keys), list[bytes | memoryview]()
    if len(keys) > _ROOM:
        # While a slot moves, a cluster rejects a request if only some of its keys exist. The
        # absent key makes that so here, since an undeclared one may be on the other shard.
        declared, items = [keys[0], f"{keys[0]}:absent"], [key.encode() for key in keys]
    packed_keys = len(items)
    items += (a if isinstance(a, bytes | memoryview) else str(a).encode() for a in arguments)

    limit = max(_BUNDLE_BYTES, sum(_LENGTH.size + len(item) for item in items) / _MAX_BUNDLES)
    bundles, loose = [bytearray()], list[bytes | memoryview]()
    for item in items:
        if len(bundles[-1]) >= limit:
            bundles.append(bytearray())
        if len(item) >= _LOOSE_BYTES and len(declared) + len(loose) < _ROOM:
            bundles[-1] += _LENGTH.pack(-1)
            loose.append(item)
        else:
            bundles[-1] += _LENGTH.pack(len(item))
            bundles[-1] += item
    return declared, [packed_keys, len(bundles), *map(bytes, bundles), *loose]
