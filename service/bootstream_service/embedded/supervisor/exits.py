"""Why a server process ended, from its exit status and its log."""

import re
import signal
from pathlib import Path

from .files import LOG
from .recovery import how_to_start_again

# Valkey's advice names programs that are not installed with it.
_ADVICE = re.compile(r"(?i)(make a backup|you can:|\S*(valkey|redis)-(check|cli)).*")
_CRASH_REPORT = re.compile(r"=== \w+ BUG REPORT START")
_ABOUT_DATA = re.compile(r"(?i)\b(AOF|RDB|manifest|append.only)\b")
_ABOUT_THE_SYSTEM = re.compile(r"(?i)can't|permission denied|no space|quota|too large|read-only")
_MAX_CAUSE = 300  # characters: enough for a cause, and a few lines long


def describe_exit(status: int) -> str:
    """How it ended, as words that follow "it"."""
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def describe_failed_start(folder: Path, status: int, output: str) -> str:
    """The cause and, for data that it cannot load, the fix. `output` is what this start logged."""
    logged = _CRASH_REPORT.split(output)[0].splitlines()
    lines = [line.split(" # ", 1)[-1] for line in logged if " # WARNING" not in line]
    lines = [kept for line in lines if (kept := _ADVICE.sub("", line).strip(" .:,"))]
    if not lines:
        return f"it {describe_exit(status)} (see {folder / LOG})"
    cause = f"{lines[-1][:_MAX_CAUSE]} (from {folder / LOG})"
    if any(map(_ABOUT_DATA.search, lines)) and not any(map(_ABOUT_THE_SYSTEM.search, lines)):
        return f"it cannot load its append-only file: {cause}; {how_to_start_again(folder)}"
    return f"it {describe_exit(status)} after: {cause}" if status < 0 else cause
