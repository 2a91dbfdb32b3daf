-- Delete cells that are past retention.
--
-- KEYS: meta, snapshot, a tier's index, then the cells' lists.
-- ARGV: the generation, the tier, its horizon, then the cells' members of the index.

-- Delete nothing if a failover has moved the stored horizon back, or if an export is running.
local generation, horizon = unpack(redis.call('HMGET', KEYS[1], 'generation', 'horizon:' .. ARGV[2]))
if generation ~= ARGV[1] or not horizon or tonumber(horizon) < tonumber(ARGV[3]) then
  return 0
end
if redis.call('EXISTS', KEYS[2]) == 1 then
  return 0
end
redis.call('UNLINK', unpack(KEYS, 4))
redis.call('ZREM', KEYS[3], unpack(ARGV, 4))
return 1
