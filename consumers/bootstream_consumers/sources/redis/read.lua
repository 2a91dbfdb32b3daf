-- Entries of a stream together with its state at that instant, so that no trim goes unseen.
-- KEYS: the stream.  ARGV: the first id to read, most entries, most bytes.
-- Returns nothing if there is no stream, or else
-- {length, entries ever added (-1 before Redis 7), first id ('' if none), last id given,
--  entries, their bytes}.
if redis.call('EXISTS', KEYS[1]) == 0 then
  return {}
end
local listed, info = redis.call('XINFO', 'STREAM', KEYS[1]), {}
for i = 1, #listed, 2 do
  info[listed[i]] = listed[i + 1]
end

local entries, from, bytes = {}, ARGV[1], 0
local most, budget, page = tonumber(ARGV[2]), tonumber(ARGV[3]), 8
while #entries < most and bytes < budget do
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
return {info['length'], info['entries-added'] or -1, first, info['last-generated-id'], entries, bytes}
