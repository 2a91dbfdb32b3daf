"""Opening the store that a settings file stands for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bootstream.store import Store
from bootstream_service.config.file import read_settings
from bootstream_service.config.settings import Settings
from bootstream_service.embedded import FOLDER, embedded_server


def only_data_at(config: Path) -> bool:
    """Whether the default settings file is absent, but an embedded store is in its folder."""
    return (
        config.name == "bootstream.toml"
        and not config.exists()
        and (config.parent / FOLDER).is_dir()
    )


@contextmanager
def open_store(config: Path, settings: Settings | None = None) -> Iterator[Store]:
    """The Redis that `config` names, or else the embedded server beside that file."""
    folder = config.parent / FOLDER
    if settings is None:
        settings = Settings() if only_data_at(config) else read_settings(config, only=["redis"])
    with ExitStack() as stack:
        if settings.redis is None:
            url = stack.enter_context(embedded_server(folder))
        else:
            url = settings.redis.get_secret_value().strip()
        store = Store.open(url)
        stack.callback(store.close)
        yield store
