-- Return which keys the tables of entity state hold, unless another writer has the lease.
--
-- KEYS: the lease, then the tables. ARGV: the writer's token, then each table's packed 8-byte keys.
-- Returns pages of 0 and 1 for each table: none if its key is not a set, as commit.lua checks.

-- include records

if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then
  return false
end
local found = {}
for i = 2, #KEYS do
  local flags = {}
  for page in pages(redis.call('TYPE', KEYS[i]).ok == 'set' and ARGV[i] or '') do
    flags[#flags + 1] = redis.call('SMISMEMBER', KEYS[i], unpack(page))
  end
  found[i - 1] = flags
end
return found
