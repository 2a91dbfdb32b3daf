-- Delete an inbox's entries below an id, and record the total bytes deleted.
-- KEYS: stream, byte counts.  ARGV: the lowest id to keep.
redis.call('XTRIM', KEYS[1], 'MINID', ARGV[1])
local first = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
local trimmed = first and first[2][2] or redis.call('HGET', KEYS[2], 'appended')
if trimmed then
  redis.call('HSET', KEYS[2], 'trimmed', trimmed)
end
