"""Finding the external programs that some tests need."""

import os
import shutil

import pytest


def require_program(*names):
    """The path of a program that pip cannot install. Without it a test skips, but fails in CI."""
    for name in names:
        if found := shutil.which(name):
            return found
    if os.environ.get("CI"):
        pytest.fail(f"{names[0]} is not installed")
    pytest.skip(f"{names[0]} is not installed")
