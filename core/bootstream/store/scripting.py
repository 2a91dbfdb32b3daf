"""The text of a Lua script, as it is sent."""

import re
from pathlib import Path

SCRIPTS = Path(__file__).with_name("scripts")
_INCLUDE = re.compile(r"(?m)^-- include (\w+)$")
_CALL = re.compile(r"redis\.call\('([A-Z]+)'")


def script_source(name: str, folder: Path, *, packed: bool) -> bytes:
    """The script of this name in `folder`, after scripts/guard.lua.

    With `packed`, it takes its keys and arguments as `packing.pack` gives them.
    """
    body = _text(name, folder)
    commands = ", ".join(f"'{command}'" for command in sorted(set(_CALL.findall(body))))
    parts = [_text("unpack", SCRIPTS)] if packed else []
    parts += f"local needed = {{ {commands} }}", _text("guard", SCRIPTS), body
    return "\n".join(parts).encode()


def _text(name: str, folder: Path) -> str:
    """A line `-- include NAME` stands for that script's text."""
    text = (folder / f"{name}.lua").read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda found: _text(found[1], folder), text)
