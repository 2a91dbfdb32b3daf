-- Reading packed keys and records. Other scripts include this. Keys and values have 8 bytes.

local LOG_HEAD = 24 -- the bytes before the records in an entry of a table's log

-- The items of `packed` from the byte `first` on, as a list.
local function words(packed, first, count)
  local list = { struct.unpack(string.rep('c8', count), packed, first) }
  list[count + 1] = nil
  return list
end

-- Iterate over packed keys, 1,000 at a time.
local function pages(packed)
  local first = -7999
  return function()
    first = first + 8000
    local count = math.min(1000, (#packed - first + 1) / 8)
    return count > 0 and words(packed, first, count) or nil
  end
end

-- Each of the packed keys that a hash has, followed by its value, as one string.
local function records_in(hash, packed)
  local found = {}
  for page in pages(packed) do
    local values = redis.call('HMGET', hash, unpack(page))
    for i = 1, #page do
      if values[i] then
        found[#found + 1] = page[i] .. values[i]
      end
    end
  end
  return table.concat(found)
end
