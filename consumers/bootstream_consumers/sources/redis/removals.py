"""Which entries are known to be gone from a stream on Redis 6.2, which does not count them.

Ids have gaps. So a stream that begins after the last entry read may have lost any number of
entries, or none. Only an id that is known to have existed shows a loss.
"""

from collections.abc import Sequence
from itertools import pairwise

from bootstream_consumers.sources.redis.position import CLOCK_SECONDS, SEQUENCE_MASK


class Removals:
    """What one reader's views of a stream show. Ids are offsets, as `id_offset` gives them."""

    def __init__(self) -> None:
        self.highest = -1
        """The highest id that existed and is now before the stream's first entry, or −1."""
        self.lossless = -1
        """The last offset that a trim was seen to reach with no entry after it gone, or −1."""
        self._earlier_run: Sequence[int] = ()
        self._earlier_last = 0

    def observe(self, first: int, last: int, run: Sequence[int]) -> None:
        """Note a view of the stream: its first id, the last that it ever had, and some consecutive
        ones. If it is empty, `first` is above `last`."""
        earlier = self._earlier_run
        if first > last:
            self.lossless = first
        elif len(earlier) > 1 and earlier[-1] == first:
            self.lossless = earlier[-2] + 1
        known = [*earlier[:1], *earlier[-2:], self._earlier_last, last]
        if first & SEQUENCE_MASK and run and _are_automatic(run):
            known.append(first - 1)
        # A stream that never had an entry has 0 as its last id.
        self.highest = max([self.highest, *(each for each in known if 0 < each < first)])
        self._earlier_run, self._earlier_last = run, last


def _are_automatic(run: Sequence[int]) -> bool:
    """Whether ids look like those that Redis makes: a millisecond, and a count from 0 within it."""
    return (run[0] >> 64) // 1000 in CLOCK_SECONDS and all(
        after == before + 1 or not after & SEQUENCE_MASK for before, after in pairwise(run)
    )
