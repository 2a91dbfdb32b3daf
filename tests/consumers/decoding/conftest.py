from contextlib import ExitStack, closing

import pytest

from bootstream_consumers.decoding.registry import client as registry_client
from bootstream_consumers.settings import Registry


@pytest.fixture
def connect(registry, monkeypatch):
    """Opens clients of the mock registry, which do not wait for an unknown schema."""
    monkeypatch.setattr(registry_client, "UNKNOWN_RETRY_SECONDS", 0)
    with ExitStack() as stack:

        def opened(*topics, **keys):
            settings = Registry(**{"url": registry.url} | keys)
            return stack.enter_context(closing(registry_client.RegistryClient(settings, topics)))

        yield opened
