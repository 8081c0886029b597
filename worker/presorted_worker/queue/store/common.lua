-- What every operation shares. script.py puts the enums of states.py, the constants of
-- timeouts.py, PREFIX, STREAM and LEVEL before it, and the other files after it.
--
-- The comment on each operation names its arguments, and says what it returns.
--
-- Each file lists its keys. During an upgrade, workers of an earlier release run their own script on
-- the same keys, so a stored name or value never changes its meaning.

local op = {}  -- the operations, by name; each takes one table of arguments
local events = {}  -- for the caller's log
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6

local function db(command, key, ...) return redis.call(command, PREFIX .. key, ...) end

local function read_hash(key)
  local flat = db('HGETALL', key)
  local fields = {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

-- Return a number above all that were given before, from the counter `turn`.
local function next_number() return db('INCR', 'turn') end

-- Note an event for the caller's log. `details` fill in its words in LOG_LINES,
-- and may hold a cause.
local function report(id, event, details)
  details = details or {}
  details.job = id
  details.event = event
  events[#events + 1] = details
end

-- A lane holds the jobs of one stream version that need a worker of one level: '1', '1.2', '1.3'.
-- A worker serves the lanes up to its own level, and the script of a lower level knows no others.
local function lane_of(stream, level)
  return level == 1 and tostring(stream) or stream .. '.' .. level
end

-- ARGV is the operation's name, and its arguments as JSON.
local function main()
  -- A full Redis lets a script go on once it has written, and never refuses a delete. So this lets
  -- workers drain a full queue. Only submissions make it grow, and they look for room first.
  redis.pcall('DEL', PREFIX .. 'nothing')
  local result = op[ARGV[1]](cjson.decode(ARGV[2]))
  return cjson.encode({result = result, events = events})
end
