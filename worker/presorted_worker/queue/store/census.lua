-- The census: a count of the jobs in each state, at a cost that does not grow with their number.
--
--   census:STATE  zset  the jobs in a State: queued and running ones by the time they became so,
--                       ended ones by the time their records expire
--   census:parts  hash  live job -> its unfinished parts
--   census:held   set   the jobs that had a lease out when they were last counted
--   census        hash  parts: the sum of census:parts.  Other fields: how far each trail is read
--
-- No other operation keeps these up to date, since the script of an earlier release would not.
-- Instead, every change to a job leaves it on a trail in the queue's own keys: at the end of `jobs`,
-- `ended` or a lane, at the front of a lane, in `paused`, or under a lease. A census counts those jobs
-- again from their records, and a few others in rotation, which mends whatever else went astray.
-- All of it can be deleted together at any time, and is then rebuilt.

local CENSUS_SECONDS = 24 * 3600  -- an unread census expires, well before the records on its trails

local function census_of(state) return 'census:' .. state end
local function bookmark(trail) return db('HGET', 'census', trail) end

-- Count a job's unfinished parts. Until it is prepared this is a lower bound: partitions add parts.
local function unfinished_parts(id)
  local parts, done = unpack(db('HMGET', 'job:' .. id, 'parts', 'parts_done'))
  if parts then return parts - (done or 0) end
  local readable, count = pcall(function()
    local spec = cjson.decode(get(id, 'spec'))
    return math.ceil((get(id, 'n') or spec.n) / spec.rows_per_file)
  end)
  return readable and count > 1 and count < 2 ^ 40 and count or 1
end

local function set_unfinished_parts(id, parts)
  local before = tonumber(db('HGET', 'census:parts', id)) or 0
  if parts == before then return end
  db('HINCRBY', 'census', 'parts', parts - before)
  if parts > 0 then db('HSET', 'census:parts', id, parts) else db('HDEL', 'census:parts', id) end
end

local function recount(id)
  local state, submitted, started, epoch, held, out = unpack(
    db('HMGET', 'job:' .. id, 'state', 'submitted', 'started', 'epoch', 'held', 'out'))
  local expires = db('ZSCORE', 'ended', id)
  for _, other in pairs(State) do
    if other ~= state then db('ZREM', census_of(other), id) end
  end
  if state == State.QUEUED then
    -- A retry leaves no time in the record, so its wait counts from when it is first seen.
    db('ZADD', census_of(state), 'NX', epoch == '1' and submitted or now, id)
  elseif state == State.RUNNING then
    db('ZADD', census_of(state), started or now, id)
  elseif state then
    db('ZADD', census_of(state), expires or now + KEEP_SECONDS, id)
  end
  -- A job whose parts are all built still needs a worker for its commit, so it counts as one.
  local live = state == State.QUEUED or state == State.RUNNING
  set_unfinished_parts(id, live and math.max(unfinished_parts(id), 1) or 0)
  if (tonumber(held) or 0) > 0 then
    db('SADD', 'census:held', id)
  else
    db('SREM', 'census:held', id)
  end
  -- A job that is retried behind this one, which is still stopping, is on no trail of its own.
  local behind = out and not live and not expires and db('LINDEX', 'out:' .. out, -1)
  if behind and is_live(behind) then recount(behind) end
end

local function recount_all(ids)
  for _, id in ipairs(ids) do recount(id) end
end

-- Count a page of what was added to the end of a zset. Return whether there may be more.
local function follow(trail, size)
  local after = '(' .. (bookmark(trail) or 0)
  local page = db('ZRANGEBYSCORE', trail, after, '+inf', 'WITHSCORES', 'LIMIT', 0, size)
  if #page == 0 then return false end
  recount_all(db('ZRANGEBYSCORE', trail, after, page[#page]))  -- with all that tie for last
  db('HSET', 'census', trail, page[#page])
  return #page == 2 * size
end

-- Count up to `size` of the jobs whose score is at most `limit`. If there are more, the next call
-- goes on from there.
local function revisit(key, limit, size)
  local trail = key .. ' offset'
  local offset = tonumber(bookmark(trail)) or 0
  local count = math.min(size, db('ZCOUNT', key, '-inf', limit) - offset)
  if count > 0 then recount_all(db('ZRANGE', key, offset, offset + count - 1)) end
  db('HSET', 'census', trail, count == size and offset + size or 0)
end

-- Count again the jobs that may have changed. Return whether the census is now up to date.
local function update_census(page, rotation)
  local lanes = {}
  for level = 1, LEVEL do lanes[level] = 'ready:' .. lane_of(STREAM, level) end
  if not bookmark('updated') then  -- `jobs` lists them all, so the other trails begin here
    db('HSET', 'census', 'ended', now + KEEP_SECONDS)
    for _, lane in ipairs(lanes) do db('HSET', 'census', lane, db('GET', 'turn') or 0) end
  end
  local behind = false
  for _, trail in ipairs({'jobs', 'ended', unpack(lanes)}) do
    if follow(trail, page) then behind = true end
  end
  for _, lane in ipairs(lanes) do revisit(lane, 0, page) end
  revisit('paused', '+inf', page)
  recount_all(db('SMEMBERS', 'census:held'))
  for _, token in ipairs(db('ZRANGE', 'leases', 0, -1)) do
    local id = db('HGET', 'lease:' .. token, 'job')
    if id then recount(id) end
  end
  for _, state in ipairs({State.DONE, State.FAILED, State.CANCELLED}) do
    db('ZREMRANGEBYSCORE', census_of(state), '-inf', now)
  end
  db('HSET', 'census', 'updated', now)
  for _, state in pairs(State) do revisit(census_of(state), '+inf', rotation) end
  for _, state in pairs(State) do db('EXPIRE', census_of(state), CENSUS_SECONDS) end
  for _, key in ipairs({'census', 'census:parts', 'census:held'}) do
    db('EXPIRE', key, CENSUS_SECONDS)
  end
  return not behind
end

-- Return the rows a second at which a job is being built, or nothing if that is not known.
local function pace_of(id)
  local rows, seconds, paced = unpack(db('HMGET', 'job:' .. id, 'pace_rows', 'pace_seconds', 'paced'))
  if rows and tonumber(seconds) > 0 and now - paced < LEASE_SECONDS then return rows / seconds end
end

-- Take a census that names `listed` jobs of each state: the oldest live ones, and the latest
-- to end. census.py explains `page` and `rotation`.
-- Return the fields of a Census, or false if it has more to catch up with.
function op.census(args)
  if not update_census(args.page, args.rotation) then return false end
  local counts = {}
  local listed = {}
  local paces = {}
  for _, state in pairs(State) do
    counts[state] = db('ZCARD', census_of(state))
    local range = (state == State.QUEUED or state == State.RUNNING) and 'ZRANGE' or 'ZREVRANGE'
    if args.listed > 0 then
      for _, id in ipairs(db(range, census_of(state), 0, args.listed - 1)) do
        local started, ended = unpack(db('HMGET', 'job:' .. id, 'started', 'ended'))
        local seconds = started and (ended or now) - started or 0
        listed[#listed + 1] = {id, seconds}
        paces[#paces + 1] = {id, pace_of(id) or 0}
      end
    end
  end
  local oldest = db('ZRANGE', census_of(State.QUEUED), 0, 0, 'WITHSCORES')[2]
  return {
    now = now,
    counts = counts,
    parts_remaining = tonumber(bookmark('parts')) or 0,
    oldest_wait = math.max(now - (oldest or now), 0),
    listed = listed,
    paces = paces,
  }
end
