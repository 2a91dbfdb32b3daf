-- Replace the first entries of each list by their total, if they are still the ones that were read.
--
-- KEYS: the lists. ARGV, for each: the 16-byte heads of those entries, joined; then the total.
-- Each head holds a random id. Entries appended meanwhile stay as they are.

for i, list in ipairs(KEYS) do
  local heads, total = ARGV[2 * i - 1], ARGV[2 * i]
  local last = #heads / 16 - 1
  local found = {}
  for j, entry in ipairs(redis.call('LRANGE', list, 0, last)) do
    found[j] = string.sub(entry, 1, 16)
  end
  if table.concat(found) == heads then
    -- LSET first: if a full Redis rejects it, nothing has been trimmed.
    redis.call('LSET', list, last, total)
    redis.call('LTRIM', list, last, -1)
  end
end
