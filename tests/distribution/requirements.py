"""What pyproject.toml requires. As a program, it prints that with each lower bound made exact.

It runs before anything is installed, so it uses only the standard library.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = _PROJECT["dependencies"]
EXTRAS = _PROJECT["optional-dependencies"]
# The extras that are for users, and not for work on Bootstream.
USER_EXTRAS = sorted(EXTRAS.keys() - {"test", "lint", "docs"})
FOR_USERS = REQUIRED + [line for extra in USER_EXTRAS for line in EXTRAS[extra]]


def at_lowest(requirement):
    versions, semicolon, marker = requirement.partition(";")
    return re.sub(r">=\s*", "==", versions) + semicolon + marker


if __name__ == "__main__":
    print(*map(at_lowest, FOR_USERS + EXTRAS["test"]), sep="\n")
