-- One step of a scan of a join's table, as it was when the snapshot began.
--
-- KEYS: snapshot, the table. ARGV: the cursor, about how many records to look at.
-- Returns as scan.lua does. Each record is its key, its length in 4 bytes, and its bytes.

local cursor, found = unpack(redis.call('HSCAN', KEYS[2], ARGV[1], 'COUNT', ARGV[2]))
local earlier = {}
for i = 1, #found, 2 do
  local value = redis.call('HGET', KEYS[1], KEYS[2] .. found[i]) or found[i + 1]
  if value ~= '' then
    earlier[#earlier + 1] = found[i] .. struct.pack('<I4', #value) .. value
  end
end
local process = string.match(redis.call('INFO', 'server'), 'run_id:(%x+)') or ''
return { redis.call('HGET', KEYS[1], 'owner'), process, cursor, table.concat(earlier) }
