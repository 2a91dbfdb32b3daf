-- Return the records of some keys in a join's table, unless another writer has the lease.
--
-- KEYS: the lease, the table. ARGV: the writer's token, the packed keys.

-- include records

if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then
  return false
end
-- A key of another type is reported by commit.lua.
if redis.call('TYPE', KEYS[2]).ok ~= 'hash' then
  return { string.rep('\0', #ARGV[2] / 2), '' }
end
return { packed_in(KEYS[2], ARGV[2]) }
