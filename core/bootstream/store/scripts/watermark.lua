-- Note how far some partitions of the exposures have been read, and move the watermark.
-- Returns the watermark in epoch seconds, or nil if there is none.
--
-- KEYS: meta, snapshot, positions, clocks, usage, the join's table. ARGV: the report, as JSON.
--
-- A partition's clock is three numbers: the time of its latest events or '-', the seconds for which
-- it has since been seen with nothing to read, and when that was last noted.

local meta, snapshot, positions, clocks, usage, records = unpack(KEYS)
local report, WATERMARK = cjson.decode(ARGV[1]), struct.pack('<I8', 1)
if redis.call('HGET', meta, 'generation') ~= report.generation then
  return false
end
local now = report.now

local function clock_of(partition)
  local time, quiet, at = string.match(redis.call('HGET', clocks, partition) or '- 0 0', '(.+) (.+) (.+)')
  return time, tonumber(quiet), tonumber(at)
end
local function set_clock(partition, time, quiet)
  redis.call('HSET', clocks, partition, string.format('%s %.0f %.0f', time, quiet, now))
end

-- 1. A reading counts only at the stored position, so that no clock is ahead of what is committed.
for _, reading in ipairs(report.readings) do
  local partition = reading.partition
  if (redis.call('HGET', positions, partition) or cjson.null) == reading.position then
    local time, quiet, at = clock_of(partition)
    if reading.time ~= cjson.null then
      set_clock(partition, string.format('%.0f', math.min(reading.time, now)), 0)
    elseif now - at >= report.tick then
      -- Time in which no consumer ran does not count: the producers may have waited too.
      set_clock(partition, time, quiet + math.min(now - at, 2 * report.tick))
    end
  end
end

-- 2. The slowest partition decides. One that is idle was up to date when it was last seen.
local slowest = #report.partitions > 0 and now or -math.huge
for _, partition in ipairs(report.partitions) do
  local time, quiet, at = clock_of(partition)
  slowest = math.min(slowest, quiet >= report.idle and at or tonumber(time) or -math.huge)
end

-- 3. It moves in steps, as each makes other writers read again. An export needs it to stand still.
local stored = redis.call('HGET', records, WATERMARK)
local watermark = stored and struct.unpack('<i8', stored)
local wanted = slowest - report.lateness
if wanted > (watermark and watermark + report.step or -math.huge)
  and redis.call('EXISTS', snapshot) == 0 then
  watermark = wanted
  redis.call('HSET', records, WATERMARK, struct.pack('<i8', watermark))
  redis.call('HSET', usage, 'joined_version', report.id)
end
return watermark
