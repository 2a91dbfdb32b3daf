"""The Lua scripts in `lua/`."""

from importlib.resources import files
from typing import TYPE_CHECKING

from redis.commands.core import Script

if TYPE_CHECKING:
    from bootstream.store.store import Store


def script(store: "Store", name: str) -> Script:
    """A script bound to the store's client. It makes no request until it is called."""
    return Script(store.client, files(__package__).joinpath("sources", f"{name}.lua").read_bytes())
