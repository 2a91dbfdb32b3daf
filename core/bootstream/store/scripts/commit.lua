-- Add one batch to a metric, with the positions it ends at: all of it, or nothing.
--
-- KEYS: meta, positions, counts, notices, rejects, groups, snapshot, the four indexes, the tables
--       of entity state, then the lists of sums: those of batch.cells, then those of rollups.
-- ARGV: the batch as JSON; for each table its known and its new keys; an entry for each list.
--
-- A script does not roll back, so every check comes before the first write. Lua's numbers are
-- doubles, so positions and counts stay text.

local meta, positions, counts, notices, rejects, groups, snapshot = unpack(KEYS, 1, 7)
local indexes = { all = KEYS[8], day = KEYS[9], hour = KEYS[10], minute = KEYS[11] }
local batch = cjson.decode(ARGV[1])

-- 1. The metric is the one that the writer registered: a generation has one definition.
local generation, format = unpack(redis.call('HMGET', meta, 'generation', 'format'))
if generation ~= batch.generation or format ~= batch.format then
  return { 'gone' }
end

-- 2. Each stored position is where this batch began. This is the exactly-once check: a writer
--    that crashed, froze or sent its batch twice fails here.
for _, move in ipairs(batch.moves) do
  if (redis.call('HGET', positions, move.partition) or cjson.null) ~= move.start then
    return { 'moved', move.partition }
  end
end

-- 3. Nothing will stop the script halfway: no key has the wrong type, no command is forbidden.
for i = 2, #KEYS do
  local found = redis.call('TYPE', KEYS[i]).ok
  if found ~= 'none' and found ~= batch.types[i] then
    return { 'foreign', KEYS[i] }
  end
end
for _, command in ipairs(redis.acl_check_cmd and batch.commands or {}) do
  if not redis.acl_check_cmd(command[1], meta, unpack(command, 2)) then
    return { 'forbidden', command[1] }
  end
end

-- 4. The entities are as the writer found them, so the sums that it made from them are right.
--    A page is 1,000 keys of 8 bytes, well below the 8,000 or so values that Lua can unpack.
local function pages(packed)
  local first = -7999
  return function()
    first = first + 8000
    local count = math.min(1000, (#packed - first + 1) / 8)
    if count > 0 then
      local page = { struct.unpack(string.rep('c8', count), packed, first) }
      page[count + 1] = nil
      return page
    end
  end
end
local function any_is(answer, set, packed)
  for page in pages(packed) do
    for _, found in ipairs(redis.call('SMISMEMBER', set, unpack(page))) do
      if found == answer then
        return true
      end
    end
  end
end
for i = 1, batch.tables do
  if any_is(1, KEYS[11 + i], ARGV[2 * i + 1]) or any_is(0, KEYS[11 + i], ARGV[2 * i]) then
    return { 'changed' }
  end
end

-- 5. A full Redis rejects this first write. Once a script has written, Redis allows the rest.
redis.call('HSET', meta, 'last_commit', redis.call('TIME')[1])
for _, move in ipairs(batch.moves) do
  redis.call('HSET', positions, move.partition, move.finish)
end
-- An hour's first commit saves the counts so far, to show which rejects are recent.
if tonumber(string.match(redis.call('HGET', meta, batch.hour_field) or '0', '^%d+')) < batch.hour then
  local before = cjson.encode(redis.call('HGETALL', counts))
  redis.call('HSET', meta, batch.hour_field, string.format('%.0f ', batch.hour) .. before)
end
for name, count in pairs(batch.counts) do
  redis.call('HINCRBY', counts, name, count)
end
for _, reject in ipairs(batch.rejects) do
  redis.call('LPUSH', rejects, reject)
end
redis.call('LTRIM', rejects, 0, batch.max_rejects - 1)
for code, message in pairs(batch.notices) do
  if message == cjson.null then
    redis.call('HDEL', notices, code)
  else
    redis.call('HSET', notices, code, message)
  end
end

-- 6. The range of event times only grows, and horizons only move forward.
local function furthest(field, given, choose)
  local value = choose(tonumber(redis.call('HGET', meta, field) or given), given)
  redis.call('HSET', meta, field, string.format('%.0f', value))
  return value
end
local horizons = {}
if batch.times ~= cjson.null then
  furthest('oldest', batch.times[1], math.min)
  furthest('newest', batch.times[2], math.max)
  for tier, horizon in pairs(batch.horizons) do
    horizons[tier] = furthest('horizon:' .. tier, horizon, math.max)
  end
end

-- 7. Add new entities to their tables. Mark them for a running export, which leaves them out.
local exporting = redis.call('EXISTS', snapshot) == 1
for i = 1, batch.tables do
  for page in pages(ARGV[2 * i + 1]) do
    redis.call('SADD', KEYS[11 + i], unpack(page))
    for _, key in ipairs(exporting and page or {}) do
      redis.call('HSET', snapshot, KEYS[11 + i] .. key, '')
    end
  end
end

-- 8. Each list gets its entry, unless its bucket is past retention. For a running export,
--    a list's entries are saved before it first changes.
local lengths, lists = {}, #KEYS - 11 - batch.tables
local function append_next(kept)
  local i = #lengths + 1
  local list, entry = KEYS[#KEYS - lists + i], ARGV[#ARGV - lists + i]
  if kept and exporting and redis.call('HEXISTS', snapshot, list) == 0 then
    local saved = {}
    for j, old in ipairs(redis.call('LRANGE', list, 0, -1)) do
      saved[j] = string.format('%010d', #old) .. old
    end
    redis.call('HSET', snapshot, list, table.concat(saved))
  end
  lengths[i] = kept and redis.call('RPUSH', list, entry) or 0
end
for _, cell in ipairs(batch.cells) do
  local tier, start, group, kinds = unpack(cell)
  local kept = tier == 'all' or tonumber(start) >= horizons[tier]
  for _ = 1, kinds do
    append_next(kept)
  end
  if tier == 'all' then
    redis.call('SADD', groups, group)
  end
  if kept then
    redis.call('ZADD', indexes[tier], start, start .. ':' .. group)
  end
end
while #lengths < lists do
  append_next(true)
end

return { 'done', lengths, cjson.encode(horizons) }
