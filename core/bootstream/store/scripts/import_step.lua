-- Run one step of an import: write keys of a generation that readers cannot see yet.
--
-- KEYS: meta, then one key for each command.
-- ARGV: the generation, the step's number, then the commands as transaction.lua takes them.
--
-- Steps are counted in the store. A step sent twice runs once, and a step lost in a failover
-- stops the import. The last step stores the generation, which makes the metric visible.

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

redis.call('HSET', meta, 'importing', generation .. ':' .. step)
local at = 3
for i = 2, #KEYS do
  local last = at + 1 + ARGV[at + 1]
  redis.call(ARGV[at], KEYS[i], unpack(ARGV, at + 2, last))
  at = last + 1
end
return 'done'
