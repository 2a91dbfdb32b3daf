-- For a running export, save a list's entries before it first changes. Other scripts include this.
local function save_for_export(snapshot, list)
  if redis.call('HEXISTS', snapshot, list) == 0 then
    local saved = {}
    for i, entry in ipairs(redis.call('LRANGE', list, 0, -1)) do
      saved[i] = string.format('%010d', #entry) .. entry
    end
    redis.call('HSET', snapshot, list, table.concat(saved))
  end
end
