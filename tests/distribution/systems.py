"""The systems on which every dependency must have a wheel."""

from typing import NamedTuple

from packaging.requirements import Requirement


class System(NamedTuple):
    target: str  # as uv names it
    platform: str
    machine: str
    python: str

    def __str__(self):
        return f"{self.target}-{self.python}"

    def select(self, lines):
        """The requirements whose markers hold on this system."""
        names = {"sys_platform": self.platform, "platform_machine": self.machine}
        names["python_version"] = self.python
        parsed = [Requirement(line) for line in lines if not line.startswith("#")]
        return [each for each in parsed if not each.marker or each.marker.evaluate(names)]


def _systems(target, platform, machine, pythons=("3.11", "3.12", "3.13", "3.14")):
    return [System(target, platform, machine, python) for python in pythons]


WINDOWS = _systems("x86_64-pc-windows-msvc", "win32", "AMD64")
# No release of numba for Python 3.14 has a wheel for these.
INTEL_MACS = _systems("x86_64-apple-darwin", "darwin", "x86_64", ("3.11", "3.12", "3.13"))
MACS = INTEL_MACS + _systems("aarch64-apple-darwin", "darwin", "arm64")
LINUX = [
    *_systems("x86_64-manylinux_2_28", "linux", "x86_64"),
    *_systems("aarch64-manylinux_2_28", "linux", "aarch64"),
]
SYSTEMS = WINDOWS + MACS + LINUX
