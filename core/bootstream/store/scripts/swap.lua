-- Replace a text if it is still the one that the caller read. Returns 1 if it now has the new one.
-- KEYS: the text.  ARGV: the text that was read (empty for none), the new one, seconds to keep it.
local stored = redis.call('GET', KEYS[1]) or ''
if stored ~= ARGV[1] and stored ~= ARGV[2] then
  return 0
end
redis.call('SET', KEYS[1], ARGV[2], 'EX', ARGV[3])
return 1
