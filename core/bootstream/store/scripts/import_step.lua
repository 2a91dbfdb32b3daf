-- Run one step of an import: write keys of a generation that readers cannot see yet.
--
-- KEYS: meta, then one key for each command.
-- ARGV: the generation, the step's number, then the commands as commands.lua takes them.
--
-- Steps are counted in the store. A step sent twice runs once, and a step lost in a failover
-- stops the import. The last step stores the generation, which makes the metric visible.

-- include commands

local meta, generation, step = KEYS[1], ARGV[1], tonumber(ARGV[2])
local visible, reached = unpack(redis.call('HMGET', meta, 'generation', 'importing'))
if visible then
  return visible == generation and 'done' or 'exists'
end
if reached == generation .. ':' .. step then
  return 'done'
end
if step > 0 and reached ~= generation .. ':' .. (step - 1) then
  return 'broken'
end

local commands = given_commands(2, 3)
redis.call('HSET', meta, 'importing', generation .. ':' .. step)
for _, command in ipairs(commands) do
  redis.call(unpack(command))
end
return 'done'
