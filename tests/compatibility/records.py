"""Each release's program, and the record of what that release gave it.

A release has a folder, `release_X_Y`. Each module in its `program` folder is one part, with a
function `run()` that starts in an empty working folder and returns what it saw. The part's record
is the JSON file of the same name in `recorded`.

A later release adds a folder that uses what is new in it, and records it at the release's commit:

    python -m tests.compatibility.records release_X_Y

A released record is never made again, and its program is not edited to follow the code: if a test
fails, the code has broken a promise. The one exception is a wrong result that has been corrected.
Then change those values alone, by hand, and say why in the commit.
"""

import contextlib
import json
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest import mock

FOLDER = Path(__file__).parent
_LINE_WIDTH = 400


def parts(release="release_*"):
    """Pairs of a release and a part. A record whose program is gone counts, so that it fails."""
    paths = [*FOLDER.glob(f"{release}/program/*.py"), *FOLDER.glob(f"{release}/recorded/*.json")]
    return sorted({(path.parents[1].name, path.stem) for path in paths})


def record_path(release, part):
    return FOLDER / release / "recorded" / f"{part}.json"


def run_part(release, part):
    """What the part sees today, as it would be read from JSON."""
    program = import_module(f"tests.compatibility.{release}.program.{part}")
    environment = {name: text for name, text in os.environ.items() if "BOOTSTREAM_" not in name}
    # Not pytest's folder, whose path can be too long for a Unix socket.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, environment, clear=True),
    ):
        return json.loads(json.dumps(program.run(), allow_nan=False))


def record(release):
    """Record the parts that have no record."""
    for _, part in parts(release):
        path = record_path(release, part)
        if path.exists():
            print(f"{part}: has a record, which stays")
            continue
        seen = json.dumps(run_part(release, part))
        rounded = json.loads(seen, parse_float=lambda text: float(f"{float(text):.12g}"))
        path.parent.mkdir(exist_ok=True)
        path.write_text(_laid_out(rounded) + "\n", encoding="utf-8")
        print(f"{part}: recorded")


def _laid_out(value, indent=""):
    """JSON with about one row of results on a line."""
    line = json.dumps(value, ensure_ascii=False)
    if len(line) <= _LINE_WIDTH or not isinstance(value, dict | list):
        return line
    inner = indent + " "
    if isinstance(value, list):
        items, ends = [_laid_out(item, inner) for item in value], "[]"
    else:
        items = [f"{_laid_out(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
        ends = "{}"
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{ends[1]}"


if __name__ == "__main__":
    record(sys.argv[1])
