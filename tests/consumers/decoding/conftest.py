from contextlib import ExitStack, closing

import pytest

from bootstream_consumers.decoding import schema_registry
from bootstream_consumers.settings import Registry


@pytest.fixture
def connect(registry, monkeypatch):
    """Opens clients of the mock registry, which do not wait for an unknown schema."""
    monkeypatch.setattr(schema_registry, "UNKNOWN_RETRY_SECONDS", 0)
    with ExitStack() as stack:

        def opened(*topics, **keys):
            settings = Registry(**{"url": registry.url} | keys)
            return stack.enter_context(closing(schema_registry.RegistryClient(settings, topics)))

        yield opened
