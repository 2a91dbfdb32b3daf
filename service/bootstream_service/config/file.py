"""Reading `bootstream.toml`: decode it, parse it, and substitute environment variables."""

import json
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bootstream.errors import UsageError, quoted
from bootstream_service.config.settings import Settings

# A pattern in a line that is not valid TOML, and its fix. The first that matches is shown.
_FIXES = {
    "^```": "; delete the lines of backticks",
    "[“”‘’]": "; replace the curly quotes with straight ones",
    "\xa0": "; replace the no-break space with a plain one",
    r"=\s*(True|False|TRUE|FALSE)\b": "; write true and false in lower case",
    r"=\s*\[?\s*(?!true|false)([A-Za-z$]|\d+[a-z])": (
        '; text goes in quotes, as in value = "amount"'
    ),
}
_REFERENCE = re.compile(r"\$\$\{|\$\{(?:(?P<name>[A-Za-z_]\w*)(?::-(?P<default>[^}]*))?\})?")


_KEYS = frozenset(field.alias or name for name, field in Settings.model_fields.items())
# Keys that are read with another, as the two describe one thing: the store, or the metrics.
_READ_WITH = {"redis": "embedded", "metrics": "experiments"}

FOR_CONSUMERS = _KEYS - {"alerts"}
"""The keys that a process reads if it only consumes. It needs no webhook's URL."""


def read_settings(path: Path, only: Collection[str] | None = None) -> Settings:
    """Read and validate the settings. Raises `UsageError`, which names the file and the key.

    With `only`, the other top-level keys are skipped, so that a command does not need environment
    variables for secrets that it will not use. `redis` brings `embedded` with it, and `metrics`
    brings `experiments`.
    """
    if only is not None:
        only = [*only, *(_READ_WITH[key] for key in only if key in _READ_WITH)]
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise UsageError(
            f"no settings file {quoted(path)}; write one, name another with --config, "
            "or try `bootstream demo`"
        ) from None
    except OSError as error:
        raise UsageError(f"cannot read the settings {quoted(path)}: {error.strerror}") from None
    try:
        tables = _parse(_decode(content))
        for key in _KEYS.difference(only or _KEYS):
            tables.pop(key, None)
        settings = Settings.parse({key: _expand(value, key) for key, value in tables.items()})
        if only is None or {"sources", "metrics"} <= set(only):
            settings.check_sources()
        return settings.relative_to(path.parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _decode(content: bytes) -> str:
    # UTF-8, -16 or -32, by the byte-order mark or else by where the zero bytes are.
    encoding = json.detect_encoding(content).removesuffix("-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UsageError(f"line {line} is not {encoding.upper()}; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line may hold a secret, so it is described and never shown.
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        fix = next((fix for pattern, fix in _FIXES.items() if re.search(pattern, line)), "")
        raise UsageError(f"not valid TOML: {error}{fix}") from None


def _expand(value: Any, place: str) -> Any:
    if isinstance(value, dict):
        return {key: _expand(item, f"{place}.{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, place) for item in value]
    if isinstance(value, str):
        return _REFERENCE.sub(lambda reference: _look_up(reference, place), value)
    return value


def _look_up(reference: re.Match[str], place: str) -> str:
    name, default = reference["name"], reference["default"]
    if reference[0] == "$${":
        return "${"
    if name is None:
        raise UsageError(f'{place}: "${{" must start a ${{NAME}}; for the text itself write "$${{"')
    if default is not None:
        return os.environ.get(name) or default
    if name not in os.environ:
        raise UsageError(f"{place}: the environment variable {name} is not set")
    return os.environ[name]
