-- Reading packed keys and records. Other scripts include this. Keys and values have 8 bytes.

local LOG_HEAD = 24 -- the bytes before the records in an entry of a table's log

-- Lua keeps all strings in one hash table, and frees none until its heap has doubled. With large
-- arguments that is late: the strings of earlier pages fill the processor's cache, and a commit takes
-- up to twice as long. So each page gets a step of the collector. Larger steps were no faster.
local function free_earlier_pages()
  collectgarbage('step', 100)
end

-- A page of the items of `packed`, from the byte `first` on, as a list.
local function words(packed, first, count)
  pcall(free_earlier_pages) -- A hosted server may lack the collector, and no commit may stop halfway.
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

-- For records of any length: the packed keys' lengths, 4 bytes each and 0 for none, and their bytes.
local function packed_in(hash, packed)
  local all_lengths, all_bytes = {}, {}
  for page in pages(packed) do
    local values, lengths = redis.call('HMGET', hash, unpack(page)), {}
    for i = 1, #page do
      local value = values[i] or ''
      values[i], lengths[i] = value, #value
    end
    all_lengths[#all_lengths + 1] = struct.pack('<' .. string.rep('I4', #page), unpack(lengths))
    all_bytes[#all_bytes + 1] = table.concat(values)
  end
  return table.concat(all_lengths), table.concat(all_bytes)
end
