-- Store a consumer's heartbeat with the server's time, and delete old heartbeats.
--
-- KEYS: meta, consumers.
-- ARGV: the generation, the consumer, its report, the seconds to keep one, the server's time.

if redis.call('HGET', KEYS[1], 'generation') ~= ARGV[1] then
  return
end
local now = ARGV[5]
-- A full Redis allows a script's writes after a deletion, so a consumer can report that it is full.
redis.call('HDEL', KEYS[2], ARGV[2])
redis.call('HSET', KEYS[2], ARGV[2], now .. ' ' .. ARGV[3])
local all = redis.call('HGETALL', KEYS[2])
for i = 1, #all, 2 do
  if now - string.match(all[i + 1], '%d+') > tonumber(ARGV[4]) then
    redis.call('HDEL', KEYS[2], all[i])
  end
end
