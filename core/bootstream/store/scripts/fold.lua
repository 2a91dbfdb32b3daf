-- Move the all-time sums of groups that gave up their slots to their overflow groups.
--
-- KEYS: meta, released, snapshot, erasing, readers, usage, versions, commits, the all-time hash;
--       then for each group, its lists and those of its overflow group.
-- ARGV: the generation, a new id, the number of lists of a cell; then each group and its overflow group.
-- Returns the usage of the overflow group after each move, or nothing if this is a bad time.

local meta, released, snapshot, erasing, readers, usage, versions, commits, cells = unpack(KEYS, 1, 9)
if redis.call('HGET', meta, 'generation') ~= ARGV[1] or redis.call('EXISTS', snapshot, erasing, readers) > 0 then
  return false
end
-- Sums leave a cell here, which a read in progress cannot allow for. This makes it begin again.
redis.call('LPUSH', commits, ARGV[2])
redis.call('LTRIM', commits, 0, 0)
redis.call('HSET', versions, 'all:0', ARGV[2])

local kinds, usages = tonumber(ARGV[3]), {}
for n = 1, (#ARGV - 3) / 2 do
  local group, target, key = ARGV[2 + 2 * n], ARGV[3 + 2 * n], 9 + 2 * kinds * (n - 1)
  local moved, total = redis.call('HGET', cells, group), redis.call('HGET', cells, target)
  if redis.call('SREM', released, group) == 1 and moved and group ~= target then
    for i = 1, kinds do
      while redis.call('LMOVE', KEYS[key + i], KEYS[key + kinds + i], 'LEFT', 'RIGHT') do
      end
    end
    local more, after = string.gmatch(moved, '%d+'), {}
    for number in string.gmatch(total or '0 0 0 0', '%d+') do
      after[#after + 1] = string.format('%d', number + more())
    end
    redis.call('HINCRBY', usage, 'bytes', (total and 0 or 2 * #target) - 2 * #group)
    redis.call('HINCRBY', usage, 'cells', total and -1 or 0)
    total = table.concat(after, ' ')
    redis.call('HSET', cells, target, total)
    redis.call('HDEL', cells, group)
  end
  usages[n] = total or ''
end
return usages
