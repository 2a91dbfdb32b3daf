-- Store a metric's definition, if the metric is still the one that the caller checked against.
--
-- KEYS: meta, snapshot, notices.
-- ARGV: the generation and the revision seen ('' for none), the generation, the format, the
--       definition; and if the filter changes, the new revision and a notice's code and message.

local generation, revision, format = unpack(redis.call('HMGET', KEYS[1], 'generation', 'revision', 'format'))
if (generation or '') ~= ARGV[1] or (revision or '') ~= ARGV[2] or tonumber(format or 0) > tonumber(ARGV[4]) then
  return 0
end
redis.call('HSET', KEYS[1], 'generation', ARGV[3], 'format', ARGV[4], 'definition', ARGV[5])
redis.call('HDEL', KEYS[1], 'dropped', 'importing')
if format ~= ARGV[4] then
  -- An export by an older version would miss cells as they are upgraded. This makes it fail.
  redis.call('UNLINK', KEYS[2])
end
if ARGV[6] then
  redis.call('HSET', KEYS[1], 'revision', ARGV[6])
  redis.call('HSET', KEYS[3], ARGV[7], ARGV[8])
end
return 1
