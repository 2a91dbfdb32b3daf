"""A metric of files. The question is known first, so only the sums it needs are built."""

from collections.abc import Mapping
from typing import Any

from bootstream.cells import Batches, Replay, ReplaySource, SumsSource
from bootstream.errors import UsageError
from bootstream.files.reader import Files
from bootstream.metrics.base import Metric
from bootstream.operators import without_duplicates
from bootstream.schema import PER_ENTITY_STATS, Definition, Query, quantile_level
from bootstream.schema.definition import MAX_DISTINCT_GROUP_FIELDS


class FileMetric(Metric):
    """Files with a metric's keys. Keys that a question needs, such as `quantiles`, are added."""

    def __init__(self, files: Files, keys: Mapping[str, Any]) -> None:
        self._files, self._keys = files, keys

    def _source(self, query: Query) -> SumsSource:
        asked, keys = dict(query), dict(Definition.parse(self._keys))
        stat = asked.get("stat", "")
        fields = [part for name in asked.get("by", ()) for part in name.split(",")]
        pairs = query.where if fields else (*asked.get("baseline", ()), *query.where)
        fields += [pair.partition(":")[0] for pair in pairs if ":" in pair]
        keys["group_by"] = list(dict.fromkeys([*keys["group_by"], *fields]))
        # An error must name what was asked for, not a key that is added here.
        if keys["value"]:
            if quantile_level(stat):
                keys["quantiles"] = True
            if query.method in ("exact", "posterior") and stat == "mean":
                keys["binary"] = True
        per_entity = stat in PER_ENTITY_STATS
        if per_entity or (asked.get("split") and keys["entities"]):
            _check_distinct(f"--stat {stat}" if per_entity else "--split", keys)
            keys["distinct"] = True
        return ReplaySource(self._files.name, Replay(self._events, Definition.parse(keys)))

    def _events(self, definition: Definition) -> Batches:
        return without_duplicates(definition, self._files.events(definition))


def _check_distinct(asked: str, keys: Mapping[str, Any]) -> None:
    if (entities := len(keys["entities"])) != 1:
        raise UsageError(
            f"{asked} counts distinct entities, which needs exactly one entity field, not "
            f"{entities}; name it with --entity"
        )
    if len(keys["group_by"]) > MAX_DISTINCT_GROUP_FIELDS:
        raise UsageError(
            f"{asked} allows {MAX_DISTINCT_GROUP_FIELDS} fields at most in --by and --where"
        )
