-- Add one batch to a metric, with the positions it ends at: all of it, or nothing.
--
-- KEYS: meta, positions, counts, notices, rejects, groups, snapshot, the four indexes, then the
--       keys that batch.cells and batch.entities use, in their order.
-- ARGV: the batch as JSON, then one argument for each of those further keys.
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

-- 2. Each partition stands where this batch began. This is what makes it exactly once: a writer
--    that crashed, froze or sent its batch twice fails here.
for _, move in ipairs(batch.moves) do
  if (redis.call('HGET', positions, move.partition) or cjson.null) ~= move.start then
    return { 'moved', move.partition }
  end
end

-- 3. Nothing will stop the script halfway: no key of a foreign type, no command that is forbidden.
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

-- 4. The first write is one that a full Redis refuses. It lets through all that follow one.
redis.call('HSET', meta, 'last_commit', redis.call('TIME')[1])
for _, move in ipairs(batch.moves) do
  redis.call('HSET', positions, move.partition, move.finish)
end
for name, count in pairs(batch.counts) do
  redis.call('HINCRBY', counts, name, count)
end
for _, reject in ipairs(batch.rejects) do
  redis.call('LPUSH', rejects, reject)
end
redis.call('LTRIM', rejects, 0, batch.most_rejects - 1)
for code, message in pairs(batch.notices) do
  if message == cjson.null then
    redis.call('HDEL', notices, code)
  else
    redis.call('HSET', notices, code, message)
  end
end

-- 5. The range of event times only grows, and horizons only move forward.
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

local taken = 11
local function take()
  taken = taken + 1
  return KEYS[taken], ARGV[taken - 10]
end

-- While an export runs, a list's entries are saved for it before the list first changes.
local exporting = redis.call('EXISTS', snapshot) == 1
local function append(list, entry)
  if exporting and redis.call('HEXISTS', snapshot, list) == 0 then
    local saved = {}
    for i, old in ipairs(redis.call('LRANGE', list, 0, -1)) do
      saved[i] = string.format('%010d', #old) .. old
    end
    redis.call('HSET', snapshot, list, table.concat(saved))
  end
  return redis.call('RPUSH', list, entry)
end

-- 6. One delta for each kind of sums in each cell, unless its bucket is past retention.
local lengths = {}
for _, cell in ipairs(batch.cells) do
  local tier, start, group, kinds = unpack(cell)
  local kept = tier == 'all' or tonumber(start) >= horizons[tier]
  for _ = 1, kinds do
    local list, delta = take()
    lengths[#lengths + 1] = kept and append(list, delta) or 0
  end
  if tier == 'all' then
    redis.call('SADD', groups, group)
  end
  if kept then
    redis.call('ZADD', indexes[tier], start, start .. ':' .. group)
  end
end

-- 7. Entities join their sets, and the new ones queue to be weighed: anyone can do that later.
for _ = 1, batch.entities do
  local set, keys = take()
  local list, head = take()
  local queue = { head }
  for first = 1, #keys, 8000 do
    local chunk, new = {}, {}
    for at = first, math.min(first + 7999, #keys), 8 do
      chunk[#chunk + 1] = string.sub(keys, at, at + 7)
    end
    for i, known in ipairs(redis.call('SMISMEMBER', set, unpack(chunk))) do
      if known == 0 then
        new[#new + 1] = chunk[i]
      end
    end
    if #new > 0 then
      redis.call('SADD', set, unpack(new))
      queue[#queue + 1] = table.concat(new)
    end
    for _, key in ipairs(exporting and new or {}) do
      redis.call('HSET', snapshot, set .. key, '')
    end
  end
  lengths[#lengths + 1] = #queue > 1 and append(list, table.concat(queue)) or 0
end

return { 'done', lengths, cjson.encode(horizons) }
