"""A program written against a release keeps working. `records.py` says how to add a release."""

import json

import pytest

from tests.compatibility.comparison import differences
from tests.compatibility.records import parts, record_path, run_part


@pytest.mark.parametrize(("release", "part"), parts())
def test_a_program_gets_what_its_release_gave_it(release, part):
    recorded = json.loads(record_path(release, part).read_text(encoding="utf-8"))
    breaks = list(differences(recorded, run_part(release, part), part))
    assert not breaks, "\n".join(breaks)
