-- Return which groups may have their own cells: known groups, and new ones while there is room.
--
-- KEYS: meta, groups, released, active, overflow.
-- ARGV: the generation, what is asked ('own', 'own or idle' slots, or 'overflow'), the limit on
--       groups of that sort, then the groups as JSON.
-- Also returns how many idle groups gave up their slots.

local meta, groups, released, active, overflow = unpack(KEYS)
if redis.call('HGET', meta, 'generation') ~= ARGV[1] then
  return false
end
local asked, wanted, is_wanted, new = ARGV[2], cjson.decode(ARGV[4]), {}, 0
for _, group in ipairs(wanted) do
  is_wanted[group], new = true, new + 1 - redis.call('SISMEMBER', groups, group)
end
local used = redis.call('ZCARD', overflow)
if asked ~= 'overflow' then
  used = redis.call('SCARD', groups) - used
end
local room, freed = tonumber(ARGV[3]) - used, 0

-- A group is idle if its newest bucket is before the horizon of every tier.
local horizons = redis.call('HMGET', meta, 'horizon:minute', 'horizon:hour', 'horizon:day')
if asked == 'own or idle' and new > math.max(room, 0) and horizons[1] then
  local before = string.format('(%.0f', math.min(unpack(horizons)))
  for _, group in ipairs(redis.call('ZRANGEBYSCORE', active, '-inf', before, 'LIMIT', 0, #wanted + new - room)) do
    if room < new and not is_wanted[group] then
      redis.call('SADD', released, group)
      redis.call('ZREM', active, group)
      room, freed = room + redis.call('SREM', groups, group), freed + 1
    end
  end
end

local admitted = {}
for i, group in ipairs(wanted) do
  if room > 0 and redis.call('SADD', groups, group) == 1 then
    room = room - 1
    redis.call('SREM', released, group)
    if asked == 'overflow' then
      redis.call('ZADD', overflow, '-inf', group)
    end
  end
  admitted[i] = redis.call('SISMEMBER', groups, group)
end
return { admitted, freed }
