-- One step of a scan of a join's table, which deletes the events that the watermark has passed.
-- Returns the next cursor, or nil if it must wait.
--
-- KEYS: meta, snapshot, usage, the table.
-- ARGV: the generation, the cursor, about how many records to look at, the seconds of `before`,
--       a new version for the table.
--
-- docs/format.md describes the records. No total changes, so any number of scans may run at once.

local meta, snapshot, usage, records = unpack(KEYS)
local GROUPS, WATERMARK = struct.pack('<I8', 0), struct.pack('<I8', 1)
local HEAD, EVENT, NEVER, NO_TOTAL = 32, 16, 2 ^ 62, string.rep('\0', 8)
local PAGE = 1000 -- records, so that a command stays below the limit on a request's arguments

local stored = redis.call('HGET', records, WATERMARK)
if not stored or redis.call('HGET', meta, 'generation') ~= ARGV[1]
  or redis.call('EXISTS', snapshot) == 1 then
  return false
end
local watermark = struct.unpack('<i8', stored) * 1e6
local oldest = watermark - ARGV[4] * 1e6

local cursor, found = unpack(redis.call('HSCAN', records, ARGV[2], 'COUNT', ARGV[3]))
local seen = {} -- a scan may give a key twice
for first = 1, #found, 2 * PAGE do
  local expired, shortened, freed = { '' }, {}, 0
  for i = first, math.min(first + 2 * PAGE, #found) - 1, 2 do
    local key, record = found[i], found[i + 1]
    if #record >= HEAD and key ~= GROUPS and not seen[key] then
      seen[key] = true
      local exposed = struct.unpack('<i8', record)
      if exposed <= watermark then
        -- Its first exposure is final, so its totals suffice.
        local length = HEAD - 4
        while length > 12 and string.sub(record, length - 7, length) == NO_TOTAL do
          length = length - 8
        end
        freed = freed + #record - length
        shortened[#shortened + 1] = key
        shortened[#shortened + 1] = string.sub(record, 1, length)
      elseif exposed == NEVER and struct.unpack('<i8', record, #record - EVENT + 1) < oldest then
        expired[#expired + 1], freed = key, freed + #record
      end
    end
  end
  if freed > 0 then
    -- A full Redis allows a script's writes after a deletion, even of a field that it does not have.
    redis.call('HDEL', records, unpack(expired))
    if #shortened > 0 then
      redis.call('HSET', records, unpack(shortened))
    end
    redis.call('HINCRBY', usage, 'joined_bytes', string.format('%d', -freed))
    redis.call('HSET', usage, 'joined_version', ARGV[5])
  end
end
return cursor
