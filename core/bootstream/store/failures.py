"""What an error from Redis means. It goes by the text, as Redis 6.2 gives a script's no code."""

import re
from typing import Literal

Problem = Literal["memory", "disk", "reply", "other"]
"""Why a command failed: memory is full, the server cannot write to its disk, no reply came in
Redis's protocol, or anything else."""

# What redis-py puts before the error of a pipeline, and what each Redis puts around a script's.
# The first quotes a command, which may hold users' data.
_WRAPPING = re.compile(
    r"(?s)\A.*caused error: "
    r"|Error running script \(call to \w+\): |@?user_script: ?\d+: -?"
    r"| script: (?:\w+, )?on @user_script:\d+\.\Z"
)
_FULL = "command not allowed when used memory"
# Redis rejects writes with MISCONF after it fails to write its append-only file or a snapshot.
_DISK = re.compile(r"\bMISCONF (?:Errors writing to the AOF file: (.+?)(?: script: |\.?$))?")
# READONLY, MASTERDOWN, and the end of a blocking read when its server becomes a replica.
_REPLICA = re.compile(
    r"against a read only (?:replica|slave)|Link with \w+ is down|instance state changed"
)
# redis-py has one class for time-outs in connecting and in reading, and a cluster or Sentinel
# wraps it in another. So only the text tells them apart.
_NO_REPLY = re.compile(r"Timeout reading|Protocol [Ee]rror")


def cause_of(error: Exception) -> str:
    """The server's own words."""
    return _WRAPPING.sub("", str(error)).strip()


def is_full(error: Exception) -> bool:
    return _FULL in cause_of(error)


def is_from_replica(error: Exception) -> bool:
    """Whether a request was rejected, with no effect, because the server is not a primary."""
    return bool(_REPLICA.search(cause_of(error)))


def is_key_undeclared(error: Exception) -> bool:
    """Whether scripts/unpack.lua found that the server does not take the packed keys."""
    return "refuses a key that is not declared" in cause_of(error)


def describe(cause: str) -> tuple[Problem, str, str]:
    """The problem, its cause in short, and the rest of a sentence whose subject is the server."""
    if _FULL in cause:
        return "memory", cause, "is full; raise its maxmemory, or drop a metric"
    if found := _DISK.search(cause):
        cause = found[1] or "saving a snapshot failed"
        usual = f"rejects writes because it cannot write to its disk ({cause}); see its log"
        if "No space left" in cause:
            usual = "rejects writes because its disk is full; free some space on that disk"
        return "disk", cause, usual
    if _REPLICA.search(cause):
        return "other", cause, "is a replica; unless a switchover is under way, name the primary"
    return "reply" if _NO_REPLY.search(cause) else "other", cause, f"cannot be used: {cause}"
