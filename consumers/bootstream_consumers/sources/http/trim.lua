-- Drop an inbox's entries below an id, and note how many bytes have gone.
-- KEYS: stream, byte counts.  ARGV: the lowest id to keep.
redis.call('XTRIM', KEYS[1], 'MINID', ARGV[1])
local first = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
local gone = first and first[2][2] or redis.call('HGET', KEYS[2], 'appended')
if gone then
  redis.call('HSET', KEYS[2], 'trimmed', gone)
end
