-- Replace the first entries of each place's lists by their total, if they are the ones that were read.
--
-- KEYS: usage, snapshot; then for each place, its bucket's hash and its lists.
-- ARGV: the number of lists of a place; then for each place, its field and the change in its usage,
--       and for each list, the 16-byte ids of those entries, joined, and their total or ''.
-- Entries appended meanwhile stay as they are.

-- include save_for_export

local kinds, key, at = tonumber(ARGV[1]), 3, 2
local exporting = redis.call('EXISTS', KEYS[2]) == 1
while key <= #KEYS do
  local before = redis.call('HGET', KEYS[key], ARGV[at])
  local unchanged = before
  for i = 1, kinds do
    local ids, found = ARGV[at + 2 * i], {}
    for j, entry in ipairs(#ids > 0 and redis.call('LRANGE', KEYS[key + i], 0, #ids / 16 - 1) or {}) do
      found[j] = string.sub(entry, 1, 16)
    end
    unchanged = unchanged and table.concat(found) == ids
  end
  if unchanged then
    local change, after = cjson.decode(ARGV[at + 1]), {}
    for number in string.gmatch(before, '%d+') do
      after[#after + 1] = string.format('%d', math.max(number + change[#after + 1], 0))
    end
    -- This comes first: if a full Redis rejects it, nothing has been trimmed.
    redis.call('HSET', KEYS[key], ARGV[at], table.concat(after, ' '))
    redis.call('HINCRBY', KEYS[1], 'bytes', string.format('%d', change[1]))
    for i = 1, kinds do
      if exporting then
        save_for_export(KEYS[2], KEYS[key + i])
      end
      redis.call('LTRIM', KEYS[key + i], #ARGV[at + 2 * i] / 16, -1)
      if ARGV[at + 2 * i + 1] ~= '' then
        redis.call('LPUSH', KEYS[key + i], ARGV[at + 2 * i + 1])
      end
    end
  end
  key, at = key + 1 + kinds, at + 2 + 2 * kinds
end
