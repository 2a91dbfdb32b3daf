"""The fields' names as a trie, which the scanner follows through an event's keys."""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bootstream.events.kafka_connect import SCHEMA_FIELDS

NOWHERE, ROOT = 0, 1
"""The node of a path with which no field begins, and that of the empty path."""
NO_FIELD = -1


class Trie(NamedTuple):
    """Entering an object follows a dot. So `{"a.b": 1}` and `{"a": {"b": 1}}` reach one node."""

    children: NDArray[np.uint32]
    """By node and byte."""
    fields: NDArray[np.int32]
    """By node, the index of the field with that path."""

    @classmethod
    def of(cls, fields: Collection[str]) -> Self:
        names = [field.encode(errors="surrogatepass") for field in fields]
        nodes = {b"": ROOT}
        # With a path into its list, the scanner leaves Kafka Connect's envelopes to be opened.
        for name in [*names, f"{SCHEMA_FIELDS}[".encode()]:
            for size in range(len(name)):
                nodes.setdefault(name[: size + 1], ROOT + len(nodes))
        children = np.full((ROOT + len(nodes), 256), NOWHERE, np.uint32)
        for path, node in nodes.items():
            if path:
                children[nodes[path[:-1]], path[-1]] = node
        indices = np.full(len(children), NO_FIELD, np.int32)
        indices[[nodes[name] for name in names]] = range(len(names))
        return cls(children, indices)
