"""A metric of files. The question is known first, so only the sums it needs are built."""

from collections.abc import Mapping
from typing import Any

from bootstream.cells import Replay, ReplaySource, SumsSource
from bootstream.files.reader import Files
from bootstream.metrics.base import Metric
from bootstream.schema import Definition, Query, quantile_level


class FileMetric(Metric):
    """Files with a metric's keys. Keys that a question needs, such as `quantiles`, are added."""

    def __init__(self, files: Files, keys: Mapping[str, Any]) -> None:
        self._files, self._keys = files, keys

    def _source(self, query: Query) -> SumsSource:
        asked, keys = dict(query), dict(self._keys)
        stat = asked.get("stat", "")
        fields = [part for name in asked.get("by", ()) for part in name.split(",")]
        pairs = query.where if fields else (*asked.get("baseline", ()), *query.where)
        fields += [pair.partition(":")[0] for pair in pairs if ":" in pair]
        keys["group_by"] = list(dict.fromkeys([*keys.get("group_by", ()), *fields]))
        if quantile_level(stat):
            keys["quantiles"] = True
        if stat in ("per_entity", "conversion") or (asked.get("split") and keys.get("entities")):
            keys["distinct"] = True
        if query.method in ("exact", "posterior") and stat == "mean":
            keys["binary"] = True
        return ReplaySource(self._files.name, Replay(self._files.events, Definition.parse(keys)))
