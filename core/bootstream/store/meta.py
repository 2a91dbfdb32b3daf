"""A metric's `meta` hash: its generation, format, definition and range of times."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

from bootstream.cells import KEEP_ALL, TIERS, Timeline
from bootstream.errors import DataError, quoted
from bootstream.schema import HOUR, Definition, OutcomeDefinition
from bootstream.store.layout import FORMAT, Layout, as_texts

TIME_FIELDS = ("oldest", "newest", "last_commit", *(f"horizon:{tier}" for tier in TIERS))
_COUNTED_HOURS = 48  # covers a window of a day with room to spare, in a few kilobytes
_CACHED_DEFINITIONS = 256  # trades memory for parsing


def hour_field(start: int) -> str:
    """The field of `meta` for the counts as they were when this hour began. Fields are reused."""
    return f"counts:{start // HOUR % _COUNTED_HOURS}"


@dataclass(frozen=True)
class Meta:
    """The hash as it was when it was read."""

    layout: Layout
    fields: Mapping[str, str]

    @classmethod
    def parse(cls, name: str, stored: Mapping[bytes, bytes]) -> Self | None:
        """Returns None if there is no such metric. Raises `DataError` for a newer format."""
        fields = as_texts(stored)
        if "generation" not in fields:
            return None
        if int(fields["format"]) > FORMAT:
            raise DataError(
                f"metric {quoted(name)} is stored in format {fields['format']}, and this version "
                f"reads up to format {FORMAT}; upgrade Bootstream"
            )
        return cls(Layout(name, fields["generation"]), fields)

    @cached_property
    def definition(self) -> Definition:
        return parse_definition(self.fields["definition"], f"metric {quoted(self.layout.name)}")

    @cached_property
    def is_upgraded(self) -> bool:
        """Whether all its keys are in the current format, as they must be for any write."""
        return "version" in self.fields

    @property
    def is_upgrading(self) -> bool:
        """Whether older versions are shut out, but some keys are still in their format."""
        return int(self.fields["format"]) == FORMAT and not self.is_upgraded

    @property
    def revision(self) -> str:
        """It changes with the metric's filter."""
        return self.fields.get("revision", "")

    @property
    def times(self) -> dict[str, int]:
        return {field: int(self.fields[field]) for field in TIME_FIELDS if field in self.fields}

    def counts_before(self, since: int) -> tuple[int, dict[str, str]] | None:
        """The earliest saved hour that ends after `since`, with the counts at its start."""
        saved = [
            (int(start), counts)
            for field, text in self.fields.items()
            if field.startswith("counts:")
            for start, _, counts in [text.partition(" ")]
            if int(start) + HOUR > since
        ]
        if not saved:
            return None
        start, counts = min(saved)
        flat = list(json.loads(counts))  # Lua writes an empty list as {}
        return start, dict(zip(flat[::2], flat[1::2], strict=True))

    def timeline(self, now: int) -> Timeline:
        times = self.times
        horizons = {tier: times.get(f"horizon:{tier}", KEEP_ALL[tier]) for tier in TIERS}
        oldest, newest = times.get("oldest"), times.get("newest")
        return Timeline(now, oldest, newest, horizons, zone=self.definition.zone, is_live=True)


@lru_cache(maxsize=_CACHED_DEFINITIONS)
def parse_definition(stored: str, owner: str) -> Definition:
    """Parse a stored definition. Raises `DataError`, with `owner` as the message's subject."""
    try:
        keys = json.loads(stored)
        is_outcome = isinstance(keys, dict) and "experiment" in keys
        return (OutcomeDefinition if is_outcome else Definition).parse(keys)
    except ValueError as error:
        raise DataError(
            f"{owner} has a definition that this version cannot read ({error}); upgrade Bootstream"
        ) from None
