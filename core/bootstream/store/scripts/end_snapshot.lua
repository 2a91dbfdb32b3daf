-- End a snapshot, unless it has expired and another exporter has begun one.
--
-- KEYS: snapshot. ARGV: the exporter's token.

if redis.call('HGET', KEYS[1], 'owner') == ARGV[1] then
  redis.call('UNLINK', KEYS[1])
end
