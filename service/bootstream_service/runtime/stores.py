"""Opening the store that a settings file names."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from bootstream.errors import UsageError, quoted
from bootstream.store import Store
from bootstream_service.config.file import read_settings
from bootstream_service.config.settings import Settings
from bootstream_service.embedded import FOLDER, MaxMemory, embedded_server
from bootstream_service.embedded.messages import explain


def has_store_only(config: Path) -> bool:
    """Whether the default settings file is absent, but an embedded store is in its folder."""
    is_default = config.name == "bootstream.toml"
    return is_default and not config.exists() and (config.parent / FOLDER).is_dir()


@contextmanager
def open_store(config: Path, settings: Settings | None = None) -> Iterator[Store]:
    """The Redis that `config` names, or else the embedded server beside it. Closes it on exit."""
    if settings is None and not has_store_only(config):
        settings = read_settings(config, only=["redis"])
    with ExitStack() as stack:
        if settings is not None and settings.redis is not None:
            store = Store.open(settings.redis.get_secret_value().strip())
        else:
            folder = (config.parent / FOLDER).resolve()
            url = stack.enter_context(embedded_server(folder, _max_memory(settings)))
            store = Store.open(url, partial(explain, folder))
        yield stack.enter_context(closing(store))


def open_for_connect(config: Path) -> AbstractContextManager[Store]:
    """`open_store` for `bootstream.connect`, which finds it as an entry point of the package."""
    if not (config.exists() or has_store_only(config)):
        raise UsageError(
            f"no settings file {quoted(config)}; give the path of one, "
            "or the URL of a service or a Redis"
        )
    return open_store(config)


def _max_memory(settings: Settings | None) -> MaxMemory:
    if settings is None:
        return "unchanged"
    return settings.embedded.max_memory_bytes or "default"
