"""The entry point to the store, for consumers, commands and questions."""

import uuid
from contextlib import suppress
from typing import Self

from bootstream.errors import UnknownMetricError, quoted, suggestion
from bootstream.results import Status
from bootstream.schema import Definition
from bootstream.store.client import Explain, Server
from bootstream.store.heartbeats import CONFLICT, remove_heartbeat, write_heartbeat
from bootstream.store.layout import STORE_ID, partition_prefix, positions_of
from bootstream.store.reading.reader import Reader
from bootstream.store.registry import Registry
from bootstream.store.status import read_status
from bootstream.store.writer import Writer


class Store(Registry):
    """The live metrics in one Redis. Threads may share it. Methods block, and raise `StoreError`.

    A method that takes the name of a stored metric raises `UnknownMetricError` if there is none.
    """

    @classmethod
    def open(cls, url: str, explain: Explain | None = None) -> Self:
        """Raises `UsageError` if the URL is malformed. It does not connect until first used.

        A caller that runs the server itself gives `explain`, to word the errors for that server.
        """
        return cls(Server(url, explain))

    def definition(self, name: str) -> Definition:
        """The definition that a metric is stored with."""
        return self.require(name).definition

    def status(self, name: str) -> Status:
        """A metric's counters, rejects, warnings and consumers, as of one moment."""
        return read_status(self, name)

    def reader(self, name: str, *, limited: bool = True) -> Reader:
        """A source of a metric's sums. Without `limited`, it refuses no read as too large."""
        return Reader(self, name, limited=limited)

    def writer(self, name: str, definition: Definition, source: str | None = None) -> Writer:
        """Register the metric. Raises `DefinitionConflictError`, or `UsageError` if invalid."""
        return Writer(self, name, definition, source)

    def report_conflict(self, name: str, consumer: str, cause: str | None) -> None:
        """A heartbeat of a consumer that defines the metric otherwise. None removes it."""
        layout = self.require(name).layout
        if cause is None:
            remove_heartbeat(self.server, layout, consumer)
        else:
            write_heartbeat(self.server, layout, consumer, CONFLICT, cause)

    def positions(self, name: str, source: str | None = None) -> dict[str, str]:
        """The position that a metric has reached in each partition, of `source` if it has two."""
        meta = self.require(name)
        stored = self.server.call("HGETALL", meta.layout.key("positions"))
        return positions_of(stored, partition_prefix(meta.definition, source))

    def experiments(self) -> list[str]:
        """The names of the experiments that have a stored outcome, sorted."""
        return sorted(set(self.experiment_of_each(self.names()).values()))

    def outcomes(self, experiment: str) -> list[str]:
        """The names of an experiment's metrics. Raises `UnknownMetricError` if it has none."""
        found = self.experiment_of_each([n for n in self.names() if n.startswith(f"{experiment}.")])
        if names := [name for name in found if found[name] == experiment]:
            return names
        fix = suggestion(experiment, self.experiments()) or "; the store holds none yet"
        raise UnknownMetricError(f"no experiment {quoted(experiment)}{fix}")

    def experiment_of_each(self, names: list[str]) -> dict[str, str]:
        """For those of these metrics that are outcomes. One imported under another name is not."""
        found = {}
        for name in names:
            with suppress(UnknownMetricError):  # dropped just now
                if "." in name:
                    definition = self.definition(name)
                    if (join := definition.join) and name == f"{join.name}.{definition.value}":
                        found[name] = join.name
        return found

    def identity(self) -> bytes:
        """A random id that identifies this store. The first call creates it."""
        while (identity := self.server.call("GET", STORE_ID)) is None:
            self.server.call("SETNX", STORE_ID, uuid.uuid4().hex)
        return bytes(identity)

    def memory_limit(self) -> int | None:
        """The bytes that Redis may use on all its shards, or None if there is no limit."""
        limits = [report.get("maxmemory", 0) for report in self.server.reports()]
        return sum(limits) if all(limits) else None

    def close(self) -> None:
        self.server.close()
