"""Opening the store that a settings file names."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from bootstream.store import Store
from bootstream_service.config.file import read_settings
from bootstream_service.config.settings import Settings
from bootstream_service.embedded import FOLDER, embedded_server


def has_store_only(config: Path) -> bool:
    """Whether the default settings file is absent, but an embedded store is in its folder."""
    is_default = config.name == "bootstream.toml"
    return is_default and not config.exists() and (config.parent / FOLDER).is_dir()


@contextmanager
def open_store(config: Path, settings: Settings | None = None) -> Iterator[Store]:
    """The Redis that `config` names, or else the embedded server beside it. Closes it on exit."""
    if settings is None:
        settings = Settings() if has_store_only(config) else read_settings(config, only=["redis"])
    with ExitStack() as stack:
        if settings.redis is None:
            url = stack.enter_context(embedded_server(config.parent / FOLDER))
        else:
            url = settings.redis.get_secret_value().strip()
        yield stack.enter_context(closing(Store.open(url)))
