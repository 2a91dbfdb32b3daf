-- Abort an import, unless another import has replaced it.
--
-- KEYS: meta. ARGV: the generation that it was filling.

if string.match(redis.call('HGET', KEYS[1], 'importing') or '', '^[^:]*') == ARGV[1] then
  redis.call('HDEL', KEYS[1], 'importing')
end
