-- Store a metric's definition, if its generation is the one that the caller checked against.
--
-- KEYS: meta. ARGV: the generation seen ('' for none), the generation, the format, the definition.

if (redis.call('HGET', KEYS[1], 'generation') or '') ~= ARGV[1] then
  return 0
end
redis.call('HSET', KEYS[1], 'generation', ARGV[2], 'format', ARGV[3], 'definition', ARGV[4])
redis.call('HDEL', KEYS[1], 'dropped', 'importing')
return 1
