-- Take, renew or release a lease. Returns 1 if the caller holds it.
-- KEYS: the lease.  ARGV: the caller's token, milliseconds (0 releases it).
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then
  return 0
end
if ARGV[2] == '0' then
  redis.call('DEL', KEYS[1])
  return 0
end
-- A full Redis rejects SET but allows PEXPIRE, so the holder stays and reports the real cause.
if holder then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
else
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
end
return 1
