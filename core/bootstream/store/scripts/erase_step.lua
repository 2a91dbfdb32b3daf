-- Run one step of an erasure. The first takes the lock, which makes commit.lua reject every batch.
--
-- KEYS: meta, erasing, snapshot, commits, usage, then one key for each command.
-- ARGV: the generation, the eraser's token, the step's number, the lock's seconds, a new id, then
--       the commands as commands.lua takes them. `USAGE hash field text` is one more: it sets a
--       place's usage, or deletes it with '', and changes the metric's totals to match.
--
-- Steps are counted in the lock. A step sent twice runs once, and one lost in a failover stops it.

-- include commands

local meta, erasing, snapshot, commits, usage = unpack(KEYS, 1, 5)
local token, step = ARGV[2], tonumber(ARGV[3])
local owner, reached = unpack(redis.call('HMGET', erasing, 'owner', 'step'))
if redis.call('HGET', meta, 'generation') ~= ARGV[1] then
  return 'broken'
end
if owner == token and tonumber(reached) == step then
  return 'done'
end
if step == 0 and (owner or redis.call('EXISTS', snapshot) == 1) then
  return 'busy'
end
if step > 0 and (owner ~= token or tonumber(reached) ~= step - 1) then
  return 'broken'
end

local commands = given_commands(6, 6, 'USAGE')
-- A full Redis allows a script's writes after a deletion, and erasing is a way to make room.
redis.call('HDEL', erasing, 'step')
redis.call('HSET', erasing, 'owner', token, 'step', step)
redis.call('EXPIRE', erasing, ARGV[4])
if #KEYS > 5 then
  redis.call('LPUSH', commits, ARGV[5])
  redis.call('LTRIM', commits, 0, 0)
end
local function set_usage(cells, field, text)
  local function bytes(held)
    return held ~= '' and string.match(held, '%d+') + 2 * #field or 0
  end
  redis.call('HINCRBY', usage, 'bytes', string.format('%d', bytes(text) - bytes(redis.call('HGET', cells, field) or '')))
  local removed = redis.call('HDEL', cells, field)
  redis.call('HINCRBY', usage, 'cells', (text ~= '' and redis.call('HSET', cells, field, text) or 0) - removed)
end
for _, command in ipairs(commands) do
  if command[1] == 'USAGE' then
    set_usage(unpack(command, 2))
  else
    redis.call(unpack(command))
  end
end
return 'done'
