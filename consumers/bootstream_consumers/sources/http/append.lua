-- Append one request's events to an inbox, unless its key was seen or the backlog is full.
-- KEYS: stream, byte counts, fingerprints by key, keys by expiry.
-- ARGV: key, fingerprint, seconds to keep the key, maximum number of keys, backlog limit,
--       the server's time, entries...
local stream, counts, fingerprints, expiries = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local key, fingerprint = ARGV[1], ARGV[2]
local now = tonumber(ARGV[6])

local expiry = redis.call('ZSCORE', expiries, key)
if expiry and tonumber(expiry) > now then
  return redis.call('HGET', fingerprints, key) == fingerprint and 'repeated' or 'reused'
end

local bytes = redis.call('HMGET', counts, 'appended', 'trimmed')
local appended = tonumber(bytes[1] or 0)
if appended - tonumber(bytes[2] or 0) >= tonumber(ARGV[5]) then
  return 'full'
end

-- A full Redis rejects only a script's first write, so that write must be one that needs memory.
for i = 7, #ARGV do
  redis.call('XADD', stream, '*', 'before', string.format('%.0f', appended), 'events', ARGV[i])
  appended = appended + #ARGV[i]
end
redis.call('HSET', counts, 'appended', string.format('%.0f', appended))
redis.call('HSET', fingerprints, key, fingerprint)
redis.call('ZADD', expiries, now + tonumber(ARGV[3]), key)

-- Keys expire here, as an eviction policy may cut a TTL short. 100 at a time keep the script fast.
local expired = redis.call('ZCOUNT', expiries, '-inf', now)
local surplus = redis.call('ZCARD', expiries) - tonumber(ARGV[4])
local forget = math.min(math.max(expired, surplus), 100)
if forget > 0 then
  local old = redis.call('ZRANGE', expiries, 0, forget - 1)
  redis.call('ZREM', expiries, unpack(old))
  redis.call('HDEL', fingerprints, unpack(old))
end
return 'appended'
