-- One step of a scan of a set of entities, leaving out those added since the snapshot began.
--
-- KEYS: snapshot, the set. ARGV: the cursor, about how many members to look at.
-- Returns the snapshot's owner, this server process's id, the next cursor and the members, joined.

local cursor, members = unpack(redis.call('SSCAN', KEYS[2], ARGV[1], 'COUNT', ARGV[2]))
local earlier = {}
for _, member in ipairs(members) do
  if redis.call('HEXISTS', KEYS[1], KEYS[2] .. member) == 0 then
    earlier[#earlier + 1] = member
  end
end
local process = string.match(redis.call('INFO', 'server'), 'run_id:(%x+)') or ''
return { redis.call('HGET', KEYS[1], 'owner'), process, cursor, table.concat(earlier) }
