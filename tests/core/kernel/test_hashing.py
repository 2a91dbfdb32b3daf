import polars as pl
import pytest
from xxhash import xxh3_64_intdigest

from bootstream.kernel import hashing

# XXH3 takes another path at 4, 9, 17, 129 and 241 bytes.
IDS = ["", "\0", "a\nb", *("żółć😀"[: length % 6] + "x" * length for length in range(300))]


@pytest.mark.parametrize("exported", [True, False])
@pytest.mark.parametrize("seed", [0, 2**63 + 5])
def test_a_columns_keys_are_the_librarys_hashes(exported, seed, monkeypatch):
    if not exported:
        monkeypatch.setattr(hashing, "_library_function", lambda: None)
    column = pl.concat([pl.Series(["before", *IDS[:9]])[1:], pl.Series(IDS[9:])], rechunk=False)
    field_seed = xxh3_64_intdigest(b"user", seed)
    expected = [xxh3_64_intdigest(each.encode(), field_seed) for each in IDS]
    assert hashing.column_keys(column, "user", seed).tolist() == expected
