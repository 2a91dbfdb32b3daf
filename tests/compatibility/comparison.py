"""Whether everything in a record is still there and equal. Later releases may add to it."""

import math

INCLUDES = "includes, in order"
# Processors differ in the last digits of a sum.
RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 1e-12


def includes(names):
    """Mark a list of names that may gain others, while these keep their order."""
    return {INCLUDES: list(names)}


def differences(recorded, today, place="record"):
    """Yield a line for each break. Both arguments hold only what JSON can.

    A dict may gain keys. A list keeps its length, unless `includes` marks it. Types do not change.
    """
    if type(recorded) is not type(today):
        yield f"{place}: was {recorded!r}, is {today!r}"
    elif isinstance(recorded, dict):
        for key, value in recorded.items():
            if key not in today:
                yield f"{place}: {key!r} is gone"
            elif key != INCLUDES:
                yield from differences(value, today[key], f"{place} / {key}")
            elif not _is_subsequence(value, today[key]):
                yield f"{place}: {today[key]} does not include {value} in that order"
    elif isinstance(recorded, list):
        if len(recorded) != len(today):
            yield f"{place}: had {len(recorded)} items, has {len(today)}"
        else:
            for index, (old, new) in enumerate(zip(recorded, today, strict=True)):
                yield from differences(old, new, f"{place}[{index}]")
    elif not _is_equal(recorded, today):
        yield f"{place}: was {recorded!r}, is {today!r}"


def _is_subsequence(names, among):
    rest = iter(among)
    return all(name in rest for name in names)


def _is_equal(recorded, today):
    if isinstance(recorded, float):
        return math.isclose(recorded, today, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)
    return recorded == today
