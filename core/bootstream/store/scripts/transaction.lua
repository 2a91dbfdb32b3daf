-- Run commands atomically. Unlike MULTI, this works on a full Redis.
--
-- KEYS: one for each command. ARGV, for each: its name, its number of arguments, the arguments.

local replies, at = {}, 1
for i, key in ipairs(KEYS) do
  local last = at + 1 + ARGV[at + 1]
  replies[i] = redis.call(ARGV[at], key, unpack(ARGV, at + 2, last))
  at = last + 1
end
return replies
