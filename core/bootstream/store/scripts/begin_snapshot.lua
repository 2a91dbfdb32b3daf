-- Begin a snapshot, and return the metric's small keys as they stand. While it lasts, commit.lua
-- notes in it what the large ones held at this moment.
--
-- KEYS: meta, snapshot, positions, counts, notices, rejects, groups.
-- ARGV: the generation, the exporter's token, the seconds after which a silent exporter is gone.

if redis.call('HGET', KEYS[1], 'generation') ~= ARGV[1] then
  return { 'gone' }
end
if (redis.call('HGET', KEYS[2], 'owner') or ARGV[2]) ~= ARGV[2] then
  return { 'busy' }
end
-- After a deletion, a full Redis lets the rest through.
redis.call('UNLINK', KEYS[2])
redis.call('HSET', KEYS[2], 'owner', ARGV[2])
redis.call('EXPIRE', KEYS[2], ARGV[3])
return {
  'begun',
  redis.call('HGETALL', KEYS[1]),
  redis.call('HGETALL', KEYS[3]),
  redis.call('HGETALL', KEYS[4]),
  redis.call('HGETALL', KEYS[5]),
  redis.call('LRANGE', KEYS[6], 0, -1),
  redis.call('SMEMBERS', KEYS[7]),
}
