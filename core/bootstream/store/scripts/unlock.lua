-- End an export's snapshot or an erasure's lock, unless it has expired and has a new owner.
--
-- KEYS: its hash. ARGV: the caller's token.

if redis.call('HGET', KEYS[1], 'owner') == ARGV[1] then
  redis.call('UNLINK', KEYS[1])
end
