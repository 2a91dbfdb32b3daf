-- Run commands atomically. Unlike MULTI, this works on a full Redis.
--
-- KEYS and ARGV: the commands, as commands.lua takes them.

-- include commands

local replies = {}
for i, command in ipairs(given_commands(1, 1)) do
  replies[i] = redis.call(unpack(command))
end
return replies
