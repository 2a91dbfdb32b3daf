-- Entries of a stream together with its state at that instant, so that no trim is missed.
-- KEYS: the stream.  ARGV: the first id to read, maximum entries, maximum bytes.
-- Returns nothing if there is no stream, or else
-- {length, entries ever added (-1 before Redis 7), first id ('' if none), last id generated,
--  entries, their bytes, the id of the entry after them ('' if none)}.
if redis.call('EXISTS', KEYS[1]) == 0 then
  return {}
end
local listed, info = redis.call('XINFO', 'STREAM', KEYS[1]), {}
for i = 1, #listed, 2 do
  info[listed[i]] = listed[i + 1]
end

-- Pages of 8 to 64 entries: larger ones need fewer calls, but go further past the byte limit.
local entries, from, bytes = {}, ARGV[1], 0
local max_entries, max_bytes, page = tonumber(ARGV[2]), tonumber(ARGV[3]), 8
while #entries < max_entries and bytes < max_bytes do
  local found = redis.call('XRANGE', KEYS[1], from, '+', 'COUNT', page)
  for _, entry in ipairs(found) do
    entries[#entries + 1] = entry
    for _, text in ipairs(entry[2]) do
      bytes = bytes + #text
    end
  end
  if #found < page then
    break
  end
  from, page = '(' .. found[#found][1], math.min(2 * page, 64)
end

local first = info['first-entry'] and info['first-entry'][1] or ''
local last = #entries > 0 and entries[#entries][1]
local after = last and last ~= info['last-generated-id']
  and redis.call('XRANGE', KEYS[1], '(' .. last, '+', 'COUNT', 1)[1]
return {info['length'], info['entries-added'] or -1, first, info['last-generated-id'], entries, bytes,
  after and after[1] or ''}
