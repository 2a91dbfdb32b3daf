-- Add one batch to a metric, with the positions it ends at: all of it, or nothing.
--
-- KEYS: the fourteen named below, then those that the batch refers to by number.
-- ARGV: the batch as JSON, the commit's id, then the bytes that the batch refers to by number.
--
-- A script does not roll back, so every check comes before the first write. Lua's numbers are
-- doubles, so positions and counts stay text.

local meta, positions, counts, notices, rejects, snapshot, erasing = unpack(KEYS, 1, 7)
local usage, versions, commits, groups, released, active, overflow = unpack(KEYS, 8, 14)
local batch = cjson.decode(ARGV[1])

-- 1. The metric is the one that the writer registered, with the same filter and in this format.
local generation, format, revision, version =
  unpack(redis.call('HMGET', meta, 'generation', 'format', 'revision', 'version'))
if generation ~= batch.generation or format ~= batch.format or not version
  or (revision or '') ~= batch.revision then
  return { 'gone' }
end
if redis.call('EXISTS', erasing) == 1 then
  return { 'erasing' }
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
for _, lookup in ipairs(batch.tables) do
  local set, known, new = KEYS[lookup[1]], ARGV[lookup[2]], ARGV[lookup[3]]
  if any_is(1, set, new) or any_is(0, set, known) then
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
for _, lookup in ipairs(batch.tables) do
  local set = KEYS[lookup[1]]
  for page in pages(ARGV[lookup[3]]) do
    redis.call('HINCRBY', usage, 'entities', redis.call('SADD', set, unpack(page)))
    for _, key in ipairs(exporting and page or {}) do
      redis.call('HSET', snapshot, set .. key, '')
    end
  end
end

-- 8. Each group has a slot, even if it gave it up since the writer asked, and a newest bucket.
local returned = 0
for group, newest in pairs(batch.groups) do
  if redis.call('SADD', groups, group) == 1 then
    redis.call('SREM', released, group)
    returned = returned + 1
  end
  redis.call('ZADD', redis.call('ZSCORE', overflow, group) and overflow or active, 'GT', newest, group)
end

-- 9. Each list gets its entry, unless its bucket is past retention. The entry has this commit's
--    number, so that a read which began earlier can leave it out.
local number = 0
if #batch.buckets > 0 then
  number = redis.call('HINCRBY', meta, 'version', 1)
  redis.call('LPUSH', commits, batch.id)
  redis.call('LTRIM', commits, 0, batch.recent_commits - 1)
end
local entries, usages, bytes, created = {}, {}, 0, 0
local function append(cells, field, lists, rows, payloads)
  -- For a running export, a place's lists are saved before any of them first changes.
  for _, at in ipairs(exporting and lists or {}) do
    if redis.call('HEXISTS', snapshot, KEYS[at]) == 0 then
      local saved = {}
      for j, old in ipairs(redis.call('LRANGE', KEYS[at], 0, -1)) do
        saved[j] = string.format('%010d', #old) .. old
      end
      redis.call('HSET', snapshot, KEYS[at], table.concat(saved))
    end
  end
  local size = 0
  for i, at in ipairs(payloads) do
    entries[at] = entries[at]
      or struct.pack('<c4HHc8I8', 'BSUM', batch.format, rows > 0 and 2 or 0, ARGV[2], number) .. ARGV[at]
    redis.call('RPUSH', KEYS[lists[i]], entries[at])
    size = size + #entries[at]
  end
  local before = redis.call('HGET', cells, field)
  local a, b, c, d = string.match(before or '0 0 0 0', '(%d+) (%d+) (%d+) (%d+)')
  local after = string.format('%d %d %d %d', a + size, b + 1, c + rows, d + (rows > 0 and 0 or 1))
  redis.call('HSET', cells, field, after)
  bytes, created = bytes + size + (before and 0 or 2 * #field), created + (before and 0 or 1)
  return after
end
for _, bucket in ipairs(batch.buckets) do
  local kept = not bucket.index or tonumber(bucket.start) >= horizons[bucket.tier]
  if kept then
    redis.call('HSET', versions, bucket.name, batch.id)
  end
  if kept and bucket.index then
    redis.call('ZADD', KEYS[bucket.index], bucket.start, bucket.start)
  end
  for _, place in ipairs(bucket.places) do
    usages[#usages + 1] = kept and append(KEYS[bucket.cells], unpack(place)) or ''
  end
end
if bytes > 0 then
  redis.call('HINCRBY', usage, 'bytes', string.format('%d', bytes))
  redis.call('HINCRBY', usage, 'cells', created)
end

return { 'done', usages, cjson.encode(horizons), returned }
