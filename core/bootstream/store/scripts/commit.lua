-- Add one batch to a metric, with the positions it ends at: all of it, or nothing.
--
-- KEYS: the fourteen named below, then those that the batch refers to by number.
-- ARGV: the batch as JSON, the commit's id, then the bytes that the batch refers to by number.
--
-- A script does not roll back, so every check comes before the first write. Lua's numbers are
-- doubles, so positions and counts stay text.

-- include records
-- include save_for_export

local meta, positions, counts, notices, rejects, snapshot, erasing = unpack(KEYS, 1, 7)
local usage, versions, commits, groups, released, active, overflow = unpack(KEYS, 8, 14)
local batch = cjson.decode(ARGV[1])
local PAGE = 1000 -- pairs, so that a command stays below the limit on a request's arguments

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

-- 3. Nothing will stop the script halfway: no key has the wrong type. guard.lua checks that no
--    command is forbidden.
local types = {}
for i, expected in pairs(batch.types) do
  types[tonumber(i)] = expected
end
for i = 2, #KEYS do
  local found = redis.call('TYPE', KEYS[i]).ok
  if found ~= 'none' and found ~= (types[i] or 'list') then
    return { 'foreign', KEYS[i] }
  end
end

-- 4. The entity state is as the writer found it, so the sums that it made from it are right.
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
for _, change in ipairs(batch.records) do
  if records_in(KEYS[change.hash], ARGV[change.keys]) ~= ARGV[change.found] then
    return { 'changed' }
  end
end
for _, change in ipairs(batch.joined) do
  local current = redis.call('HGET', usage, 'joined_version')
  for _, found in ipairs(change.found) do
    local keys, found_lengths, found_bytes, found_version = unpack(found)
    if found_version ~= current then
      local lengths, bytes = packed_in(KEYS[change.hash], ARGV[keys])
      if lengths ~= ARGV[found_lengths] or bytes ~= ARGV[found_bytes] then
        return { 'changed' }
      end
    end
  end
end

-- 5. A full Redis rejects this first write. Once a script has written, Redis allows the rest.
redis.call('HSET', meta, 'last_commit', batch.now)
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
--    Records also go to their table's log, from which they expire and are exported.
for _, change in ipairs(batch.records) do
  for _, at in ipairs(change.entries) do
    local count = (#ARGV[at] - LOG_HEAD) / 16
    redis.call('HSET', KEYS[change.hash], unpack(words(ARGV[at], LOG_HEAD + 1, 2 * count)))
    redis.call('RPUSH', KEYS[change.log], ARGV[at])
    redis.call('HINCRBY', usage, 'records', count)
  end
end
--    A join's records are replaced, so a running export gets what they were.
local new_records = 0
for _, change in ipairs(batch.joined) do
  local hash = KEYS[change.hash]
  for _, written in ipairs(change.written) do
    local bytes, done, at = ARGV[written[3]], 0, 0
    for page in pages(ARGV[written[1]]) do
      local lengths = { struct.unpack('<' .. string.rep('I4', #page), ARGV[written[2]], 4 * done + 1) }
      local fields = {}
      for i, key in ipairs(page) do
        fields[2 * i - 1], fields[2 * i] = key, string.sub(bytes, at + 1, at + lengths[i])
        at = at + lengths[i]
        if exporting and redis.call('HEXISTS', snapshot, hash .. key) == 0 then
          redis.call('HSET', snapshot, hash .. key, redis.call('HGET', hash, key) or '')
        end
      end
      new_records, done = new_records + redis.call('HSET', hash, unpack(fields)), done + #page
    end
  end
  redis.call('HINCRBY', usage, 'joined_bytes', change.growth)
  redis.call('HSET', usage, 'joined_version', batch.id)
end

-- 8. Each group has a slot, even if it gave it up since the writer asked, and a newest bucket.
local returned = 0
for first = 1, #batch.groups, 2 * PAGE do
  local names, scores = {}, { [active] = {}, [overflow] = {} }
  for i = first, math.min(first + 2 * PAGE - 1, #batch.groups), 2 do
    names[#names + 1] = batch.groups[i + 1]
  end
  local added = redis.call('SADD', groups, unpack(names))
  if added > 0 then
    redis.call('SREM', released, unpack(names))
    returned = returned + added
  end
  for i, overflows in ipairs(redis.call('ZMSCORE', overflow, unpack(names))) do
    local list = scores[overflows and overflow or active]
    list[#list + 1] = batch.groups[first + 2 * i - 2]
    list[#list + 1] = names[i]
  end
  for key, list in pairs(scores) do
    if #list > 0 then
      redis.call('ZADD', key, 'GT', unpack(list))
    end
  end
end

-- 9. Each list gets its entry, unless its bucket is past retention. The entry has this commit's
--    number, so that a read which began earlier can leave it out.
local number = 0
if #batch.buckets > 0 then
  number = redis.call('HINCRBY', meta, 'version', 1)
  redis.call('LPUSH', commits, batch.id)
  redis.call('LTRIM', commits, 0, batch.recent_commits - 1)
end
local sums_head = struct.pack('<c4HHc8I8', 'BSUM', batch.format, 0, ARGV[2], number)
local rows_head = struct.pack('<c4HHc8I8', 'BSUM', batch.format, 2, ARGV[2], number)
local function append(list, entry)
  if exporting then
    save_for_export(snapshot, list)
  end
  redis.call('RPUSH', list, entry)
  return #entry
end

local entries, usages, bytes, created = {}, {}, 0, 0
local function append_to(bucket)
  local fields, offset = bucket.fields, 0
  for first = 1, #fields, PAGE do
    local last, changed = math.min(first + PAGE - 1, #fields), {}
    local held = redis.call('HMGET', KEYS[bucket.cells], unpack(fields, first, last))
    for n = first, last do
      local size, rows, before = 0, bucket.rows and bucket.counts[n] or 0, held[n - first + 1]
      if bucket.rows then
        local stop = offset + rows * bucket.row_bytes
        size = append(KEYS[bucket.lists + n], rows_head .. string.sub(ARGV[bucket.rows], offset + 1, stop))
        offset = stop
      else
        for i = (n - 1) * bucket.kinds + 1, n * bucket.kinds do
          local at = bucket.payloads[i]
          entries[at] = entries[at] or sums_head .. ARGV[at]
          size = size + append(KEYS[bucket.lists + i], entries[at])
        end
      end
      -- The place's usage: its bytes, entries, rows and entries of exact sums.
      local a, b, c, d = string.match(before or '0 0 0 0', '(%d+) (%d+) (%d+) (%d+)')
      local after = string.format('%d %d %d %d', a + size, b + 1, c + rows, d + (rows > 0 and 0 or 1))
      changed[#changed + 1] = fields[n]
      changed[#changed + 1] = after
      usages[#usages + 1] = after
      -- A new place's name is stored twice: in a key, and in its bucket's hash.
      bytes = bytes + size + (before and 0 or 2 * #fields[n])
    end
    created = created + redis.call('HSET', KEYS[bucket.cells], unpack(changed))
  end
end
for _, bucket in ipairs(batch.buckets) do
  if bucket.index and tonumber(bucket.start) < horizons[bucket.tier] then
    for _ = 1, #bucket.fields do
      usages[#usages + 1] = ''
    end
  else
    append_to(bucket)
    redis.call('HSET', versions, bucket.name, batch.id)
    if bucket.index then
      redis.call('ZADD', KEYS[bucket.index], bucket.start, bucket.start)
    end
  end
end
if bytes > 0 then
  redis.call('HINCRBY', usage, 'bytes', string.format('%d', bytes))
  redis.call('HINCRBY', usage, 'cells', created)
end

return { 'done', table.concat(usages, ','), cjson.encode(horizons), returned, new_records }
