"""A live metric's stored counts, and the warnings that follow from them."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bootstream.cells.event_times import implausible_time_warnings
from bootstream.schema import Caveat, Reject, Tally, instant
from bootstream.schema.tally_warnings import (
    RejectedEvents,
    flag_warnings,
    join_warnings,
    rejected_events,
)
from bootstream.store.layout import as_texts
from bootstream.store.meta import Meta

FILTER_CHANGED = "filter_changed"
"""The code of a notice. Its field in `notices` goes on with a colon and the time of the change."""


def count_fields(tally: Tally) -> dict[str, int]:
    """What a tally adds to each field of the `counts` hash."""
    fields = {"counted": tally.counted, "filtered": tally.filtered}
    fields |= {"duplicates": tally.duplicates} if tally.duplicates else {}
    fields |= {f"rejected:{reason}": count for reason, count in tally.rejects.items()}
    fields |= {f"flagged:{flag}": count for flag, count in tally.flagged.items()}
    return fields | {f"joined:{name}": count for name, count in tally.joined.items()}


class StoredCounts:
    """From a metric's `meta` and `counts` hashes and its `rejects` list, read together."""

    def __init__(
        self, meta: Meta, counts: Mapping[bytes, bytes], rejects: Sequence[bytes], since: int | None
    ) -> None:
        """`since` is the start of the time that an answer or a status is about, if it has one."""
        self._meta, self._counts = meta, _as_numbers(as_texts(counts))
        self._examples = tuple(Reject(**json.loads(reject)) for reject in rejects)
        self.tally = self._as_tally(self._counts)
        """Of the metric's whole life. Its examples are the latest."""
        self.rejected_events = self._rejected_events(since)

    def _rejected_events(self, since: int | None) -> RejectedEvents | None:
        """The larger notable share: of all events, or of those read since the hour of `since`.

        A rejected event may have no time, so it is placed by when it was read.
        """
        ever = rejected_events(self.tally)
        if (
            since is None
            or not self.tally.rejected
            or not (saved := self._meta.counts_before(since))
        ):
            return ever
        start, before = saved
        recent = rejected_events(self._as_tally(self._counts - _as_numbers(before)), instant(start))
        return max(filter(None, (ever, recent)), key=lambda found: found.share, default=None)

    def warnings(self, notices: Mapping[bytes, bytes], since: int | None = None) -> list[Caveat]:
        """The metric's own warnings, for its status or for a window that begins at `since`."""
        warnings = []
        for field, message in sorted(as_texts(notices).items()):
            code, *suffixes = field.split(":")
            if code != FILTER_CHANGED or since is None or since <= int(suffixes[0]):
                warnings.append(Caveat(code=code, message=message))
        if found := self.rejected_events:
            warnings.append(found.warning())
        # A consumer's notice says more than a flag of the same name.
        flagged = {
            flag: n for flag, n in self.tally.flagged.items() if flag.encode() not in notices
        }
        warnings += flag_warnings(replace(self.tally, flagged=flagged))
        warnings += join_warnings(self.tally)
        return warnings + implausible_time_warnings(self._meta.timeline(0), self._meta.definition)

    def _as_tally(self, counts: Counter[str]) -> Tally:
        def under(prefix: str) -> dict[str, int]:
            return {key[len(prefix) :]: n for key, n in counts.items() if key.startswith(prefix)}

        return Tally(
            counted=counts["counted"],
            filtered=counts["filtered"],
            rejects=under("rejected:"),
            reject_examples=self._examples,
            flagged=under("flagged:"),
            duplicates=counts["duplicates"],
            joined=under("joined:"),
        )


def _as_numbers(counts: Mapping[str, str]) -> Counter[str]:
    return Counter({field: int(count) for field, count in sorted(counts.items())})
