"""A metric's Redis keys, read and changed as docs/format.md describes them."""

import json
import struct

from tests.support.redis import contents

ROWS, ROUNDED = 2, 4
# Atomic, so that it can run beside consumers.
_TO_FORMAT_1 = r"""
local meta = KEYS[1]
local prefix = string.sub(meta, 1, -5) .. redis.call('HGET', meta, 'generation') .. ':'
for _, key in ipairs(redis.call('KEYS', prefix .. '*')) do
  local subject = string.match(string.sub(key, #prefix + 1), '^[^:]*')
  if subject == 'moments' or subject == 'histogram' or subject == 'distinct' then
    for i, entry in ipairs(redis.call('LRANGE', key, 0, -1)) do
      if string.byte(entry, 5) == 2 then
        assert(string.byte(entry, 7) < 2, 'format 1 has no rows and no rounding')
        local old = 'BSUM\1\0\0\0' .. string.sub(entry, 9, 16) .. string.sub(entry, 25)
        redis.call('LSET', key, i - 1, old)
      end
    end
  end
end
for _, key in ipairs(redis.call('KEYS', prefix .. 'cells:*')) do
  local tier, start = string.match(key, ':cells:(%a+):(%d+)$')
  for _, group in ipairs(tier ~= 'distinct' and redis.call('HKEYS', key) or {}) do
    redis.call('ZADD', prefix .. 'index:' .. tier, start, start .. ':' .. group)
  end
  redis.call('DEL', key)
end
for subject in string.gmatch('usage versions commits active overflow released', '%a+') do
  redis.call('DEL', prefix .. subject)
end
redis.call('DEL', prefix .. 'buckets:minute', prefix .. 'buckets:hour', prefix .. 'buckets:day')
redis.call('HDEL', meta, 'version')
redis.call('HSET', meta, 'format', 1)
"""


def to_format_1(client, name):
    """Rewrite a metric with `sparse = false` as version 0.1 would have stored it."""
    client.eval(_TO_FORMAT_1, 1, f"bootstream:{{{name}}}:meta")


def keys_of(backend, name):
    """The values of a metric's keys, by what follows its generation."""
    every = backend.contents() if hasattr(backend, "contents") else contents(backend)
    meta = every[f"bootstream:{{{name}}}:meta"][1]
    prefix = f"bootstream:{{{name}}}:{meta[b'generation'].decode()}:"
    found = {k.removeprefix(prefix): v for k, (_, v) in every.items() if k.startswith(prefix)}
    return found | {"meta": meta}


def form(entry):
    return entry[6] if entry[4] == 2 else 0


def assert_accounted(backend, name):
    """Every list is named by its bucket's hash with its true usage, and the totals add up."""
    keys = keys_of(backend, name)
    definition = json.loads(keys["meta"][b"definition"])
    numbers = 1 + bool(definition.get("denominator"))
    row_bytes = struct.calcsize("Q" * (len(definition["entities"]) or 1) + "d" * numbers)
    lists = {k for k in keys if k.partition(":")[0] in ("moments", "histogram", "distinct")}
    size = cells = 0
    for key in (key for key in keys if key.startswith("cells:")):
        _, tier, start = key.split(":")
        assert f"{tier}:{start}".encode() in keys["versions"]
        if tier in ("minute", "hour", "day"):
            assert (start.encode(), int(start)) in keys[f"buckets:{tier}"]
        for field, usage in keys[key].items():
            own = [f"{kind}:{tier}:{start}:{field.decode()}" for kind in ("moments", "histogram")]
            own = [f"distinct:{field.decode()}"] if tier == "distinct" else own
            first, length = keys[own[0]], sum(len(e) for each in own for e in keys.get(each, ()))
            rows = sum((len(entry) - 24) // row_bytes for entry in first if form(entry) & ROWS)
            exact = sum(not form(entry) & (ROWS | ROUNDED) for entry in first)
            assert usage.decode() == f"{length} {len(first)} {rows} {exact}", own
            size, cells, lists = size + length + 2 * len(field), cells + 1, lists - set(own)
    entities = sum(len(v) for k, v in keys.items() if k.startswith(("seen:", "converted:")))
    totals = [int(keys["usage"].get(field, 0)) for field in (b"bytes", b"cells", b"entities")]
    assert (totals, lists) == ([size, cells, entities], set())
