"""`make check-wheels`. It asks the package index, so its name keeps it out of `make test`.

It uses uv because pip evaluates markers for the running machine, whatever `--platform` says.
"""

import subprocess
import sys

import pytest

from tests.distribution.requirements import ROOT, USER_EXTRAS
from tests.distribution.systems import SYSTEMS


@pytest.mark.parametrize("system", SYSTEMS, ids=str)
def test_the_pinned_versions_install_with_no_compiler(system):
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "pyproject.toml"]
    command += ["--constraint", "constraints.txt", "--only-binary", ":all:"]
    command += ["--python-platform", system.target, "--python-version", system.python]
    command += [f"--extra={extra}" for extra in USER_EXTRAS]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
