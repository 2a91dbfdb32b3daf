-- Return which keys the tables of entity state hold, unless another writer has the lease.
--
-- KEYS: the lease, then the tables. ARGV: the writer's token, then each table's packed 8-byte keys.
-- Returns pages of 0 and 1 for each table: none if its key is not a set, as commit.lua checks.

if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then
  return false
end
local found = {}
for i = 2, #KEYS do
  local pages = {}
  for first = 1, redis.call('TYPE', KEYS[i]).ok == 'set' and #ARGV[i] or 0, 8000 do
    local count = math.min(1000, (#ARGV[i] - first + 1) / 8)
    local page = { struct.unpack(string.rep('c8', count), ARGV[i], first) }
    pages[#pages + 1] = redis.call('SMISMEMBER', KEYS[i], unpack(page, 1, count))
  end
  found[i - 1] = pages
end
return found
