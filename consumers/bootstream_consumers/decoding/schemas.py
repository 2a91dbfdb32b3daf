"""The interface to the schemas of a source's binary messages."""

from abc import ABC, abstractmethod

from bootstream_consumers.decoding.blocks import Blocks


class Schemas(ABC):
    """Decodes messages that need a schema. One thread may use it."""

    reads_bare = False
    """Whether it also reads the messages that are not framed. If not, those are JSON."""

    @abstractmethod
    def blocks(self, message: bytes) -> Blocks:
        """A message's events. It may block, and raise `RegistryDown`, but not for bad data."""

    @abstractmethod
    def check(self) -> str:
        """A line for `bootstream check`. Raises `RegistryDown`."""

    def json_prefixes(self) -> list[bytes]:
        """The prefixes that are known by now to stand before JSON."""
        return []
