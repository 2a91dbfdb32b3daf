-- One step of the upgrade from format 1: list some places in their buckets' hashes. No sums change.
--
-- KEYS: meta, usage, versions, commits, active, overflow, groups, released, then those that
--       the step refers to.
-- ARGV: the step as JSON. A step may run twice, and any number of writers may run them at once.

local meta, usage, versions, commits, active, overflow, groups, released = unpack(KEYS, 1, 8)
local step = cjson.decode(ARGV[1])
local generation, format, version = unpack(redis.call('HMGET', meta, 'generation', 'format', 'version'))
if generation ~= step.generation or format ~= step.format or version then
  return 0
end

for _, place in ipairs(step.places) do
  if redis.call('HEXISTS', KEYS[place.cells], place.field) == 0 then
    redis.call('HSET', KEYS[place.cells], place.field, place.usage)
    redis.call('HINCRBY', usage, 'bytes', string.match(place.usage, '%d+') + 2 * #place.field)
    redis.call('HINCRBY', usage, 'cells', 1)
  end
  if redis.call('HEXISTS', versions, place.bucket) == 0 then
    redis.call('HSET', versions, place.bucket, step.id)
  end
  if place.buckets then
    redis.call('ZADD', KEYS[place.buckets], place.start, place.start)
  end
  if place.old_index then
    -- An import may have the sums of a group that had given up its slot.
    if redis.call('SISMEMBER', groups, place.field) == 1 then
      redis.call('ZADD', place.overflows and overflow or active, 'GT', place.newest, place.field)
    else
      redis.call('SADD', released, place.field)
    end
    redis.call('ZREM', KEYS[place.old_index], place.start .. ':' .. place.field)
  end
end

-- The last step. Commits are accepted from here on.
if step.entities then
  for _, at in ipairs(step.old_indexes) do
    if redis.call('EXISTS', KEYS[at]) == 1 then
      return 0
    end
  end
  redis.call('HSET', usage, 'entities', step.entities)
  redis.call('LPUSH', commits, step.id)
  redis.call('HSET', meta, 'version', 0)
end
return 1
