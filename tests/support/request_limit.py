"""Every test fails if its process sends Redis a request with too many arguments."""

import pytest
from redis.connection import AbstractConnection

from tests.support.relay import MAX_ARGUMENTS


@pytest.fixture(autouse=True)
def long_requests():
    """The names of those sent so far. A test that means to send one clears the list."""
    found = []
    send, pack = AbstractConnection.send_command, AbstractConnection.pack_commands

    def note(*requests):
        # The tests' own CLUSTER ADDSLOTS names every slot of a shard.
        found.extend(r[0] for r in requests if len(r) > MAX_ARGUMENTS and r[0] != "CLUSTER")

    def send_command(connection, *request, **options):
        note(request)
        return send(connection, *request, **options)

    def pack_commands(connection, requests):
        note(*(requests := list(requests)))
        return pack(connection, requests)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AbstractConnection, "send_command", send_command)
        patch.setattr(AbstractConnection, "pack_commands", pack_commands)
        yield found
    assert not found, f"these requests had over {MAX_ARGUMENTS:,} arguments"
