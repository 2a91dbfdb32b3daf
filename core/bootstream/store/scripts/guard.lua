-- Every script begins with this, after a list `needed` of the commands in its text. A script does
-- not roll back. So before its first write, this checks that the user may run all of them.
--
-- Redis 6.2 has no `acl_check_cmd`. There, each command is tried in a way that changes nothing.

-- How many arguments such a trial has. Each is the name of a key, which is neither a number, an
-- option, an id nor a member of anything. HSET gets a field with no value.
local WRITES = {
  DEL = 1, EXPIRE = 2, HDEL = 2, HINCRBY = 3, HSET = 4, LMOVE = 4, LPUSH = 2, LTRIM = 3, PEXPIRE = 2,
  RPUSH = 2, SADD = 2, SET = 3, SREM = 2, UNLINK = 1, XADD = 4, XTRIM = 3, ZADD = 3, ZREM = 2,
}
local READS = {
  EXISTS = 1, GET = 1, HEXISTS = 2, HGET = 2, HGETALL = 1, HMGET = 2, HSCAN = 2, LLEN = 1,
  LRANGE = 3, SCARD = 1, SISMEMBER = 2, SMEMBERS = 1, SMISMEMBER = 2, TYPE = 1, XRANGE = 3,
  ZCARD = 1, ZCOUNT = 3, ZMSCORE = 2, ZRANGE = 3, ZRANGEBYSCORE = 3, ZSCORE = 2,
}
local server = redis
local redis = { error_reply = server.error_reply, pcall = server.pcall }

local function forbidden(name)
  error('the Redis user may not run ' .. name .. '; allow it', 0)
end

-- Run a command, and return its reply and any error. A command that is forbidden ends the script.
local function attempt(name, ...)
  local reply = server.pcall(name, ...)
  local failure = type(reply) == 'table' and reply.err
  if failure and (string.find(failure, "can't run this") or string.find(failure, 'permissions to run')
    or string.find(failure, '[Uu]nknown %a* ?command')) then
    forbidden(name)
  end
  return reply, failure
end

local function trial_key(name)
  if name == 'DEL' or name == 'UNLINK' then
    return KEYS[1] .. ':absent'
  end
  if name ~= 'SADD' and name ~= 'LPUSH' and name ~= 'RPUSH' then
    return KEYS[1]
  end
  -- These take any argument, and fail only on a key of another type.
  for _, key in ipairs(KEYS) do
    if attempt('TYPE', key).ok == 'hash' then
      return key
    end
  end
end

-- Returns the trial's error, if there was one.
local function check(name)
  local count = assert(WRITES[name] or READS[name], 'guard.lua does not know a command')
  local key = server.acl_check_cmd and KEYS[1] or trial_key(name)
  local arguments = { key, key, key, key }
  if server.acl_check_cmd then
    if not server.acl_check_cmd(name, unpack(arguments, 1, count)) then
      forbidden(name)
    end
  elseif key then
    return select(2, attempt(name, unpack(arguments, 1, count)))
  end
end

local allowed = {}
function redis.call(name, ...)
  if allowed[name] then
    return server.call(name, ...)
  end
  allowed[name] = true
  if not WRITES[name] then
    local reply, failure = attempt(name, ...)
    if not failure then
      return reply
    end
    return server.call(name, ...) -- raises the error in the server's own form
  end
  -- A full Redis rejects only a script's first write, and a trial counts as one. So this comes first.
  local failure = check(name)
  if failure and string.find(failure, 'OOM command') then
    error(failure, 0)
  end
  for _, other in ipairs(needed) do
    if not allowed[other] then
      allowed[other] = true
      check(other)
    end
  end
  redis.call = server.call
  return server.call(name, ...)
end
