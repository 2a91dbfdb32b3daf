import struct

import numpy as np
import polars as pl
from xxhash import xxh3_64_intdigest

from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.schema import Definition
from bootstream.sums import Sample


def test_the_stored_bytes_are_as_the_format_says():
    definition = Definition(vector="v", dimensions=2, entities="id", time="t", sample_size=10)
    rows = [{"id": i % 15, "v": [i / 7, -0.0], "t": 1_700_000_000 + i} for i in range(60)]
    events, _ = transform(definition, RawEvents.numbered(pl.DataFrame(rows)))
    total = Sample.total(Sample.build(definition, events, np.array([0, 7, 40, 60])))

    drawn = {}
    for row in rows:
        key = xxh3_64_intdigest(str(row["id"]).encode(), xxh3_64_intdigest(b"id"))
        vector = struct.pack("<2d", row["v"][0], 0)
        drawn.setdefault(key, []).append((xxh3_64_intdigest(vector, key ^ row["t"]), vector))
    keys = sorted(drawn)[:10]
    ranks, vectors = zip(*(min(drawn[key]) for key in keys), strict=True)
    expected = struct.pack("<20Q", *keys, *ranks) + b"".join(vectors)
    assert total.to_bytes() == expected
    assert Sample.from_bytes(memoryview(expected), definition).to_bytes() == expected
