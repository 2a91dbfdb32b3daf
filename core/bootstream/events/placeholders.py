"""Ids that programs write when they have none. Each stands for many entities."""

from functools import lru_cache

import numpy as np

from bootstream.kernel import Keys, Mask
from bootstream.kernel.keys import entity_keys

_NIL_UUID = "00000000-0000-0000-0000-000000000000"
# "0" is left out, as it is often a real id, and so is "NA", which is Namibia.
_WORDS = (
    *("undefined", "null", "none", "nil", "nan", "n/a", "<na>", "<nil>", "<null>", "(null)", "\\n"),
    *("anonymous", "anon", "guest", "unknown", "(unknown)", "missing", "unset", "not set"),
    *("(not set)", "(none)", "not_authenticated", "unauthenticated", "true", "false"),
    *("-", "-1", " ", '""', "{}", "[]", _NIL_UUID, f"{{{_NIL_UUID}}}", _NIL_UUID.replace("-", "")),
    "ffffffff-ffff-ffff-ffff-ffffffffffff",
)
_SPELLINGS = {"NaN", "AnonymousUser", "anonymousUser", "[object Object]"} | {
    spelling for word in _WORDS for spelling in (word, word.upper(), word.title())
}
_SLOTS = 2**16  # enough that about one real id in a thousand needs the exact check


def are_placeholders(keys: Keys, field: str, seed: int) -> Mask:
    """Which of a field's keys are of a placeholder. Keys are far quicker to compare than text."""
    known, slots = _placeholder_keys(field, seed)
    flags: Mask = slots[keys.astype(np.uint16)]
    if flags.any():
        flags[flags] = np.isin(keys[flags], known)
    return flags


@lru_cache(maxsize=256)
def _placeholder_keys(field: str, seed: int) -> tuple[Keys, Mask]:
    keys = entity_keys([spelling.encode() for spelling in _SPELLINGS], field, seed)
    slots = np.zeros(_SLOTS, bool)
    slots[keys.astype(np.uint16)] = True
    return keys, slots
