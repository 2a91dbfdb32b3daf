-- Begin a snapshot, and return the metric's small keys. While it lasts, commit.lua saves in it what
-- the large keys held at this moment.
--
-- KEYS: meta, snapshot, positions, counts, notices, rejects, groups, erasing, then the logs of the
--       tables of records. Those only grow while the snapshot lasts, so their lengths suffice.
-- ARGV: the generation, the exporter's token, the seconds until it expires unless renewed.

if redis.call('HGET', KEYS[1], 'generation') ~= ARGV[1] then
  return { 'gone' }
end
if (redis.call('HGET', KEYS[2], 'owner') or ARGV[2]) ~= ARGV[2] then
  return { 'busy' }
end
if redis.call('EXISTS', KEYS[8]) == 1 then
  return { 'erasing' }
end
-- A full Redis allows a script's writes after a deletion.
redis.call('UNLINK', KEYS[2])
redis.call('HSET', KEYS[2], 'owner', ARGV[2])
redis.call('EXPIRE', KEYS[2], ARGV[3])
local lengths = {}
for i = 9, #KEYS do
  lengths[i - 8] = redis.call('LLEN', KEYS[i])
end
return {
  'begun',
  redis.call('HGETALL', KEYS[1]),
  redis.call('HGETALL', KEYS[3]),
  redis.call('HGETALL', KEYS[4]),
  redis.call('HGETALL', KEYS[5]),
  redis.call('LRANGE', KEYS[6], 0, -1),
  redis.call('SMEMBERS', KEYS[7]),
  lengths,
}
