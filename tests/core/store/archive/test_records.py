"""Files that are damaged, truncated, newer or not exports are rejected, and nothing is imported."""

import gzip
import io
import struct

import pytest
from msgspec import Raw
from msgspec.structs import replace

from bootstream import DataError, UsageError
from bootstream.store import export_metric, import_metric
from bootstream.store.archive.records import read_records, write_records
from tests.support.redis import client_of
from tests.support.visits import commit, open_writer, visits

pytestmark = pytest.mark.parametrize("backend", ["valkey"], indirect=True)


@pytest.fixture
def exported(store, tmp_path):
    commit(open_writer(store, group_by=[], sparse=False), visits(5, seconds=1))
    export_metric(store, "spend", tmp_path / "saved")
    client_of(store).flushall()
    return (tmp_path / "saved").read_bytes()


@pytest.fixture
def rejected(store, backend, tmp_path):
    def attempt(content, cause):
        (tmp_path / "given").write_bytes(content)
        with pytest.raises(DataError, match=cause):
            import_metric(store, tmp_path / "given")
        assert backend.keys() == []

    return attempt


def records_of(content):
    return list(read_records(io.BytesIO(content), "it"))


def test_every_truncation_and_every_changed_byte_is_detected(exported):
    assert len(records_of(exported)) == 8
    for at in range(len(exported)):
        changed = exported[:at] + bytes([exported[at] ^ 1 << at % 8]) + exported[at + 1 :]
        for content in (exported[:at], changed):
            with pytest.raises(DataError):
                records_of(content)


def test_the_error_names_the_cause(exported, rejected):
    rejected(exported[:-1], "cut short")
    rejected(exported[:-400] + bytes(8) + exported[-392:], "checksum")
    rejected(exported + exported, "there is data after its end")
    rejected(exported[:12] + struct.pack("<I", 3) + exported[16:], "format 3.*upgrade")
    for other in (b"", b"user,amount\n", gzip.compress(exported), exported.replace(b"\n", b"\r\n")):
        rejected(other, "not a file that `bootstream export` wrote")


@pytest.mark.parametrize(
    ("at", "change", "cause"),
    [
        (0, {"definition": Raw(b'{"decay":1}')}, '"decay".*upgrade'),
        (0, {"definition": Raw(b'{"replicates":25}')}, "moments sums do not fit"),
        (0, {"rejects": [Raw(b"[]")]}, "a reject"),
        (0, {"counts": {"counted": -1}}, "has an unknown form"),
        (1, {"group": ("A",)}, "a group does not fit"),
        (1, {"tier": "week"}, "has an unknown form"),
        (1, {"kinds": {"pickle": 624}}, "kinds of sums"),
    ],
)
def test_records_that_pass_their_checksums_must_still_fit(exported, rejected, at, change, cause):
    records, file = records_of(exported), io.BytesIO()
    records[at] = replace(records[at][0], **change), records[at][1]
    write_records(file, records)
    rejected(file.getvalue(), cause)


def test_an_export_replaces_only_an_export(store, tmp_path):
    open_writer(store)
    (events := tmp_path / "orders.csv").write_text("user,amount\n")
    for path in (events, tmp_path):
        with pytest.raises(UsageError, match="exists and is not an export"):
            export_metric(store, "spend", path)
    assert events.read_text() == "user,amount\n"
    with pytest.raises(DataError, match=r"cannot write .*No such file"):
        export_metric(store, "spend", tmp_path / "absent" / "saved")
    with pytest.raises(DataError, match=r"cannot read .*No such file"):
        import_metric(store, tmp_path / "absent")
