import pytest


@pytest.fixture
def log(scripted_broker):
    """The only partition of the topic "orders"."""
    (only,) = scripted_broker.logs[scripted_broker.create_topic()]
    return only
