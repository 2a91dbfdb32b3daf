-- Delete the records in the oldest entries of a table's log. Returns how many entries it took.
--
-- KEYS: meta, snapshot, usage, the table, its log.
-- ARGV: the generation, the server's time, the seconds to keep a record, the most entries to take.
--
-- An entry is due once that long has passed on two clocks. The server's keeps the ids of a backlog
-- or a file, whose partitions and rows may be read in any order. The events' own, which stands still
-- in an outage, keeps the ids whose duplicates are still unread.

-- include records

local meta, snapshot, usage, hash, log = unpack(KEYS)
local now, keep, most = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local newest = redis.call('LRANGE', log, -1, -1)[1]
-- A running export reads the log by index.
if not newest or redis.call('HGET', meta, 'generation') ~= ARGV[1]
  or redis.call('EXISTS', snapshot) == 1 then
  return 0
end
local _, watermark = struct.unpack('<i8i8', newest)

for taken = 0, most - 1 do
  local entry = redis.call('LRANGE', log, 0, 0)[1]
  local written, _, late = struct.unpack('<i8i8i8', entry)
  if written + keep >= now or late + keep >= watermark then
    return taken
  end
  local items, keys, unchanged = words(entry, LOG_HEAD + 1, (#entry - LOG_HEAD) / 8), {}, {}
  for i = 1, #items / 2 do
    keys[i] = items[2 * i - 1]
  end
  -- A record that was written again belongs to a later entry.
  for i, value in ipairs(redis.call('HMGET', hash, unpack(keys))) do
    if value == items[2 * i] then
      unchanged[#unchanged + 1] = keys[i]
    end
  end
  -- A full Redis allows a script's writes after a deletion.
  redis.call('LTRIM', log, 1, -1)
  if #unchanged > 0 then
    redis.call('HDEL', hash, unpack(unchanged))
  end
  redis.call('HINCRBY', usage, 'records', -#keys)
end
return most
