-- Return which groups may have their own cells: known groups, and new ones up to max_groups.
--
-- KEYS: meta, groups. ARGV: the generation, max_groups, then the groups.

if redis.call('HGET', KEYS[1], 'generation') ~= ARGV[1] then
  return false
end
local room = tonumber(ARGV[2]) - redis.call('SCARD', KEYS[2])
local admitted = {}
for i = 3, #ARGV do
  if room > 0 then
    room = room - redis.call('SADD', KEYS[2], ARGV[i])
  end
  admitted[i - 2] = redis.call('SISMEMBER', KEYS[2], ARGV[i])
end
return admitted
