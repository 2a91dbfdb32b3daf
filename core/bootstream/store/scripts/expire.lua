-- Delete cells of a bucket that is past retention.
--
-- KEYS: meta, snapshot, usage, versions, the tier's buckets, the bucket's hash, then the cells' lists.
-- ARGV: the generation, the tier, the bucket's start, then the cells' groups.

local meta, snapshot, usage, versions, buckets, cells = unpack(KEYS, 1, 6)
-- Delete nothing if a failover has moved the stored horizon back, or if an export is running.
local generation, horizon = unpack(redis.call('HMGET', meta, 'generation', 'horizon:' .. ARGV[2]))
if generation ~= ARGV[1] or not horizon or tonumber(horizon) <= tonumber(ARGV[3]) then
  return 0
end
if redis.call('EXISTS', snapshot) == 1 then
  return 0
end
-- Without its version, a read that needs the bucket begins again.
redis.call('HDEL', versions, ARGV[2] .. ':' .. ARGV[3])
local bytes, count = 0, 0
for i = 4, #ARGV do
  local held = redis.call('HGET', cells, ARGV[i])
  if held then
    redis.call('HDEL', cells, ARGV[i])
    bytes, count = bytes + string.match(held, '%d+') + 2 * #ARGV[i], count + 1
  end
end
if count > 0 then
  redis.call('UNLINK', unpack(KEYS, 7))
  redis.call('HINCRBY', usage, 'bytes', string.format('%d', -bytes))
  redis.call('HINCRBY', usage, 'cells', -count)
end
if redis.call('EXISTS', cells) == 0 then
  redis.call('ZREM', buckets, ARGV[3])
end
return 1
