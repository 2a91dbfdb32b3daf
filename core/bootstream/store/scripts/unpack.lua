-- A script begins with this if its request is packed. It restores KEYS and ARGV; see packing.py.
--
-- KEYS: all the keys; or the first, and one that never exists.
-- ARGV: the number of packed keys, the number of bundles, the bundles, then the loose arguments.
-- A bundle has items, keys before arguments. Each is a 32-bit length and that many bytes, or the
-- length -1, which stands for the next loose argument.

local KEYS, ARGV = (function(declared, sent)
  local packed_keys, loose = tonumber(sent[1]), 2 + sent[2]
  local keys, arguments = packed_keys > 0 and {} or declared, {}
  local count = 0
  for i = 3, loose do
    local bundle, at = sent[i], 1
    while at <= #bundle do
      local length, item = struct.unpack('<i4', bundle, at), nil
      if length < 0 then
        loose = loose + 1
        item, at = sent[loose], at + 4
      else
        item, at = string.sub(bundle, at + 4, at + 3 + length), at + 4 + length
      end
      count = count + 1
      if count <= packed_keys then
        keys[count] = item
      else
        arguments[count - packed_keys] = item
      end
    end
  end
  -- The server has checked only the declared keys. If it refuses another, nothing is written yet.
  for first = 1, packed_keys, 1000 do
    if type(redis.pcall('EXISTS', unpack(keys, first, math.min(first + 999, packed_keys)))) == 'table' then
      error('the server refuses a key that is not declared', 0)
    end
  end
  return keys, arguments
end)(KEYS, ARGV)
