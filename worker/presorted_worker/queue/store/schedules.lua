-- Schedules: how they are added, paused, removed and fired, and what `keep` needs of Redis.
--
--   schedule:NAME     hash  the fields below
--   due, due:LEVEL    zset  the schedules of level 1, and of each later one, by next fire time
--   levels            set   the later levels that schedules have had
--   paused-schedules  set   those that are in no such zset, so that no release fires them
--   runs:NAME         set   with `keep`: the jobs of its runs that may still be live
--   live:NAME         zset  the jobs of its live runs, in the order in which they were queued
--   kept:NAME         zset  with `keep`: the outputs of its published runs, by fire time
--   earlier:NAME      list  the records that it has replaced, latest first
--
-- The fields of a schedule:
--
--   record                     its JSON, in which a large spec is abridged
--   level                      of the workers that may fire it, if above 1
--   keep                       set if its runs end by pruning
--   paused                     since when
--   fired, job, result, error  of its last run; the result is that job's State
--   succeeded                  when a run last ended as done
--   first_done, latest_done    the earliest and the latest fire time whose run ended as done
--   failed, failure            a later fire time whose run failed and is not queued again, and why
--   dismissed                  the fire time of a failed run that was given up
--   missing                    the fire times that have no dataset, as holes.lua keeps them
--   watched                    the fire time up to which `missing` has taken the clock's runs in
--   replaced                   when it last was; without it, earlier:NAME is a removed schedule's
--   skipped                    the last fire time that got no run
--   skip_cause                 why, until a later one gets its run on time
--   surveyed, survey_expires   when the survey behind kept:NAME began, and how long it is trusted
--   keeps_from                 the earliest fire time that its last pruning had a place for
--   unpruned                   the last fault of a pruning, until the next survey
--   left_alone                 what that survey found under a fitting name, and is no run
--   kept                       what release 1.1 has in place of kept:NAME: fire times, as JSON
--
-- A run is {id, fields}: a job, with `schedule` and `fire_time` among its fields.

local MOST_EARLIER = 100  -- records that a schedule remembers

local function due_key(level) return tonumber(level or 1) == 1 and 'due' or 'due:' .. level end
local function due_key_of(name) return due_key(db('HGET', 'schedule:' .. name, 'level')) end

-- Add to `found` the schedules of a level that are due by `time`, as name -> fire time.
local function collect_due(found, level, time, most)
  local key = due_key(level)
  local flat = db('ZRANGEBYSCORE', key, '-inf', time, 'WITHSCORES', 'LIMIT', 0, most)
  for i = 1, #flat, 2 do
    if due_key_of(flat[i]) == key then
      found[flat[i]] = flat[i + 1]
    else
      db('ZREM', key, flat[i])  -- removed by an earlier release, which knows only its own levels
    end
  end
end

-- Return name -> next fire time, or false if it is paused, for every schedule.
function op.fire_times()
  local found = {}
  for _, level in ipairs({1, unpack(db('SMEMBERS', 'levels'))}) do
    collect_due(found, level, '+inf', -1)
  end
  for _, name in ipairs(db('SMEMBERS', 'paused-schedules')) do
    if db('HEXISTS', 'schedule:' .. name, 'paused') == 1 then
      found[name] = false
    else
      db('SREM', 'paused-schedules', name)  -- resumed, or removed by any release
    end
  end
  return found
end

-- Return name -> fire time, for the schedules that are due and that this release may fire.
function op.due_schedules()
  local found = {}
  for level = 1, LEVEL do collect_due(found, level, now, 100) end
  return found
end

local function forget_survey(name)
  db('HDEL', 'schedule:' .. name, 'surveyed', 'survey_expires', 'unpruned', 'left_alone')
end

local function put_schedule(entry)
  local name = entry.name
  local key = 'schedule:' .. name
  local old = db('HGET', key, 'record')
  if db('HEXISTS', key, 'replaced') == 0 then db('DEL', 'earlier:' .. name) end
  local forgotten = {}
  if old then
    db('LREM', 'earlier:' .. name, 0, entry.record)
    db('LPUSH', 'earlier:' .. name, old)
    forgotten = db('LRANGE', 'earlier:' .. name, MOST_EARLIER, -1)
    db('LTRIM', 'earlier:' .. name, 0, MOST_EARLIER - 1)
    db('HSET', key, 'replaced', now)
    forget_survey(name)
  else
    db('HSET', key, 'watched', math.floor(now))
  end
  db('ZREM', due_key_of(name), name)
  db('HDEL', key, 'level', 'keep')
  db('HSET', key, 'record', entry.record)
  hold_texts(key .. ' ' .. entry.record, entry.record)
  release_texts_of(forgotten)
  if entry.level > 1 then
    db('HSET', key, 'level', entry.level)
    db('SADD', 'levels', entry.level)
  end
  if entry.keep then db('HSET', key, 'keep', entry.keep) end
  if entry.missing then write_holes(key, entry.missing) end
  if db('HEXISTS', key, 'paused') == 0 then db('ZADD', due_key(entry.level), entry.due, name) end
end

-- Store each of `entries`, which have the fields of an Entry, and return true. If the record, the
-- next fire time or the holes of any of them are no longer as they were `seen`, store none.
-- Return FULL if they bring shared texts, and Redis has no room for more.
function op.put_schedules(args)
  if next(offered) and is_full() then return Verdict.FULL end
  for _, entry in ipairs(args.entries) do
    local record, missing = unpack(db('HMGET', 'schedule:' .. entry.name, 'record', 'missing'))
    local due = db('ZSCORE', due_key_of(entry.name), entry.name)
    local seen = entry.seen
    if (record or nil) ~= seen.record then return false end
    if tonumber(due) ~= tonumber(seen.due or '') then return false end
    if entry.missing and (missing or nil) ~= seen.missing then return false end
  end
  for _, entry in ipairs(args.entries) do put_schedule(entry) end
  return true
end

-- Return the records that the schedule `name` has replaced, latest first.
function op.earlier_records(args)
  if db('HEXISTS', 'schedule:' .. args.name, 'replaced') == 0 then return {} end
  return db('LRANGE', 'earlier:' .. args.name, 0, -1)
end

-- Workers of earlier releases keep no holes. Take in the runs that they have ended, and the last
-- one that they fired or skipped. Return the job of the schedule's oldest live run, if it has one.
local function catch_up(name)
  local key = 'schedule:' .. name
  local live = 'live:' .. name
  local fired, job, skipped, watched = unpack(db('HMGET', key, 'fired', 'job', 'skipped', 'watched'))
  fired, skipped, watched = tonumber(fired), tonumber(skipped), tonumber(watched)
  if watched and skipped and skipped > watched then
    open_hole(key, skipped, skipped + 1)
    db('HSET', key, 'watched', skipped)
  end
  if fired and fired > (watched or 0) and fired <= now then
    db('HSET', key, 'watched', math.max(fired, skipped or 0))
    if get(job or '', 'state') then
      set(job, 'owed', 1, 'fire_time', fired)
      db('HSETNX', 'job:' .. job, 'queued', now)
      db('HSETNX', 'job:' .. job, 'advanced', now)
      db('ZADD', live, 'NX', next_number(), job)
    elseif db('HGET', key, 'result') == State.FAILED then
      open_hole(key, fired, fired + 1)
    end
  end
  local id = db('ZRANGE', live, 0, 0)[1]
  while id and not is_live(id) do
    db('ZREM', live, id)
    note_ending(key, id)
    id = db('ZRANGE', live, 0, 0)[1]
  end
  return id
end

-- Give up the holes of the schedule `name`, and its failed run.
function op.dismiss(args)
  local key = 'schedule:' .. args.name
  catch_up(args.name)
  local last = read_hash(key)
  local failed = last.result == State.FAILED and last.fired or last.failed
  if failed then db('HSET', key, 'dismissed', failed) end
  db('HDEL', key, 'missing', 'skip_cause', 'failed', 'failure')
end

-- Delete the keys that seams.lua has for the schedule `name`.
local function forget_nights(name)
  for _, kind in ipairs({'nights:', 'stamps:', 'seams:', 'accepted:'}) do db('DEL', kind .. name) end
end

-- Remove the schedule `name`, and return whether there was one.
function op.remove_schedule(args)
  local key = 'schedule:' .. args.name
  local records = db('LRANGE', 'earlier:' .. args.name, 0, -1)
  records[#records + 1] = db('HGET', key, 'record') or nil
  db('ZREM', due_key_of(args.name), args.name)
  for _, kind in ipairs({'runs:', 'live:', 'kept:', 'earlier:'}) do db('DEL', kind .. args.name) end
  forget_nights(args.name)
  local existed = db('DEL', key) == 1
  release_texts_of(records)
  return existed
end

-- Stop the schedule `name` from firing. If it is overdue, the runs that it owes become holes.
function op.pause_schedule(args)
  local due = tonumber(db('ZSCORE', due_key_of(args.name), args.name))
  if not due then return end
  if due <= now then open_hole('schedule:' .. args.name, due, math.floor(now) + 1) end
  db('ZREM', due_key_of(args.name), args.name)
  db('HSET', 'schedule:' .. args.name, 'paused', now)
  db('SADD', 'paused-schedules', args.name)
end

-- Let the schedule `name` fire again, from the time `due`.
function op.resume_schedule(args)
  if db('HDEL', 'schedule:' .. args.name, 'paused') == 0 then return end
  db('ZADD', due_key_of(args.name), args.due, args.name)
end

-- Return the id of a run's job. That is the run's own, unless an earlier schedule of the same name
-- and seed has used it.
local function job_of(run)
  local spec, out = get(run.id, 'spec'), get(run.id, 'out')
  if not spec or (spec == run.fields.spec and out == run.fields.out) then return run.id end
  return redis.sha1hex(run.id .. run.fields.spec .. run.fields.out):sub(1, 16)
end

-- Judge a run as any request, but never let it replace another run of its schedule.
-- The third result is true if such a run is in its way.
local function judge_run(run)
  local verdict, other = judge(run.fields)
  if other and verdict ~= Verdict.JOINED and get(other, 'schedule') == run.fields.schedule then
    return Verdict.TAKEN, other, true
  end
  return verdict, other, false
end

-- Submit a run. One that has ended is queued again, which checks or rebuilds its dataset.
local function start_run(run)
  local id = job_of(run)
  local verdict, other, overlaps = judge_run(run)
  if overlaps then return verdict, other, true end
  if verdict == Verdict.JOINED or get(id, 'state') then
    verdict, other = admit(id, run.fields, verdict, other)
    if verdict == Verdict.ACCEPTED then
      set(id, 'submitted', now, 'overwrite', run.fields.overwrite, 'seed', run.fields.seed)
      db('ZADD', 'jobs', next_number(), id)
      enqueue(id)
    end
  else
    verdict, other = submit(id, run.fields)
  end
  if is_admitted(verdict) then
    hold_texts('job:' .. other, run.fields.spec)
    set(other, 'schedule', run.fields.schedule, 'fire_time', run.fields.fire_time,
      'covers_from', run.fields.covers_from, 'covers_to', run.fields.covers_to)
    if verdict == Verdict.JOINED then note_run_state(other, get(other, 'state')) end
    if db('HEXISTS', 'schedule:' .. run.fields.schedule, 'keep') == 1 then
      db('SADD', 'runs:' .. run.fields.schedule, other)
    end
  end
  return verdict, other, false
end

local function set_last_run(key, fired, job, cause)
  -- A worker of an earlier release notes how a run ended in these fields alone.
  local last = read_hash(key)
  if last.result and last.fired then note_result(key, last.fired, last.result, last.error) end
  local result = job and get(job, 'state') or State.FAILED
  db('HSET', key, 'fired', fired, 'job', job or '', 'result', result, 'error', cause or '')
  if fired <= now and fired > tonumber(last.watched or 0) then db('HSET', key, 'watched', fired) end
end

-- Move the schedule `name` on to the fire time `next`, and start its `run` of the time `fired`,
-- which `time` gives as text. A `cause` says why there is no run; with neither, it only moves on.
-- The fire times from `skipped_from` to `skipped` were missed, as `skip_cause` says.
-- Return the fields of a Fired. Only the first worker to call finds `record` and `due` as it saw
-- them, and the others get false.
function op.fire(args)
  local key = 'schedule:' .. args.name
  local due = due_key_of(args.name)
  if tonumber(db('ZSCORE', due, args.name)) ~= args.due then return false end
  if (db('HGET', key, 'record') or '') ~= args.record then return false end
  db('ZADD', due, args.next, args.name)
  catch_up(args.name)
  local fired = {error = args.cause, skip_cause = args.skip_cause}
  local skipped = args.skipped
  if args.run then
    local verdict, other, overlaps = start_run(args.run)
    if overlaps then
      skipped = args.fired
      fired.skip_cause = 'skipped the run of ' .. args.time .. ', since job ' .. other ..
        ' was still building ' .. args.run.fields.out
    elseif is_admitted(verdict) then
      fired.job = other
      set(other, 'owed', 1)
    elseif verdict == Verdict.FULL then
      fired.error = 'Redis was nearly full; raise its maxmemory'
    else
      fired.error = args.run.fields.out .. ' is in use by job ' .. other
    end
    wake(1)
  end
  if fired.job or fired.error then set_last_run(key, args.fired, fired.job, fired.error) end
  db('HDEL', key, 'skip_cause')
  if skipped then db('HSET', key, 'skipped', skipped, 'skip_cause', fired.skip_cause) end
  if args.run or args.cause then
    db('HSET', key, 'watched', args.fired)
    if args.skipped then open_hole(key, args.skipped_from, args.fired) end
    if not fired.job then open_hole(key, args.fired, args.next) end
  end
  return fired
end

-- Start a list of `runs`, or with `dry` only judge them.
-- Return {verdict, job} for each, and stop after one that is not admitted.
function op.start_runs(args)
  local results = {}
  catch_up(args.runs[1].fields.schedule)
  for i, run in ipairs(args.runs) do
    local verdict, job
    if args.dry then
      verdict, job = judge_run(run)
    else
      verdict, job = start_run(run)
    end
    results[i] = {verdict, job or ''}
    if verdict ~= Verdict.REPLACES and not is_admitted(verdict) then break end
    local key = 'schedule:' .. run.fields.schedule
    local fired = tonumber(run.fields.fire_time)
    local is_latest = fired >= (tonumber(db('HGET', key, 'fired')) or fired)
    if not args.dry and is_latest and db('EXISTS', key) == 1 then set_last_run(key, fired, job) end
  end
  if not args.dry then wake(#results) end
  return results
end

-- Give another `spec` and `seed` to the job of the lease `token`, unless that lease is lost.
function op.adopt_run(args)
  local lease = read_hash('lease:' .. args.token)
  if lease.job and lease.epoch == get(lease.job, 'epoch') then
    set(lease.job, 'spec', args.spec, 'seed', args.seed)
    hold_texts('job:' .. lease.job, args.spec)
  end
end

-- Return the fields, but for the spec, of the live run that each of `names` queued first.
function op.oldest_live_runs(args)
  local found = {}
  for _, name in ipairs(args.names) do
    local id = catch_up(name)
    if id then
      found[name] = read_hash('job:' .. id)
      found[name].spec = nil
    end
  end
  return found
end

-- Say whether a job may yet change the output `out`. One that is pruning will not.
function op.is_busy(args)
  for _, id in ipairs(db('LRANGE', 'out:' .. args.out, 0, -1)) do
    if get(id, 'phase') ~= Phase.PRUNE then return true end
  end
  return false
end

-- Note in the job of `run` that its dataset has gone.
function op.note_removed(args)
  for _, id in ipairs({job_of(args.run), db('GET', 'last:' .. args.run.fields.out) or nil}) do
    if get(id, 'seed') == args.run.fields.seed then
      db('HSETNX', 'job:' .. id, 'removed', now)
      unset(id, 'built')
    end
  end
end

-- Return output -> fire time, for the datasets that the schedule `name` keeps.
function op.kept(args)
  local flat = db('ZRANGE', 'kept:' .. args.name, 0, -1, 'WITHSCORES')
  local found = {}
  for i = 1, #flat, 2 do found[flat[i]] = tonumber(flat[i + 1]) end
  return found
end

-- Return {fire time, output} for the datasets that the schedule `name` keeps, and for its live
-- runs. Release 1.1 noted no outputs.
function op.contenders(args)
  local found = {}
  for _, fire in ipairs(cjson.decode(db('HGET', 'schedule:' .. args.name, 'kept') or '[]')) do
    found[#found + 1] = {fire, false}
  end
  for out, fire in pairs(op.kept(args)) do found[#found + 1] = {fire, out} end
  for _, id in ipairs(db('SMEMBERS', 'runs:' .. args.name)) do
    if not is_live(id) then
      db('SREM', 'runs:' .. args.name, id)
    elseif get(id, 'fire_time') then
      found[#found + 1] = {tonumber(get(id, 'fire_time')), get(id, 'out')}
    end
  end
  return found
end

-- Return false if the schedule `name` has a trusted survey that began after `job` was queued.
-- Otherwise forget its last survey, and return the time. A job that prunes for a second time
-- trusts none, since its first try may have taken a root that had gone for an empty one.
function op.begin_survey(args)
  local key = 'schedule:' .. args.name
  local began, expires = unpack(db('HMGET', key, 'surveyed', 'survey_expires'))
  local queued = tonumber(get(args.job, 'queued') or get(args.job, 'submitted'))
  local is_first_try = tonumber(get(args.job, 'pruned') or 0) < queued
  if get(args.job, 'state') then set(args.job, 'pruned', now) end
  local is_fresh = began and tonumber(began) > queued and now < tonumber(expires)
  if is_first_try and is_fresh then return false end
  db('DEL', 'kept:' .. args.name)
  db('HDEL', key, 'kept')
  forget_survey(args.name)
  return now
end

-- Note that the survey of the schedule `name`, which `began` at that time, is complete, and
-- what it has `left_alone`, if anything.
-- A survey is trusted for a minute, or for ten times as long as it took if that is longer.
function op.end_survey(args)
  local key = 'schedule:' .. args.name
  local trusted = math.max(60, 10 * (now - args.began))
  if db('EXISTS', key) == 0 then return end
  db('HSET', key, 'surveyed', args.began, 'survey_expires', now + trusted)
  if args.left_alone then db('HSET', key, 'left_alone', args.left_alone) end
end

-- Add `fires`, output -> fire time, to what the schedule `name` keeps. `job` has found them.
function op.note_kept(args)
  if db('EXISTS', 'schedule:' .. args.name) == 0 then return end
  for out, fire in pairs(args.fires) do db('ZADD', 'kept:' .. args.name, fire, out) end
  db('SREM', 'runs:' .. args.name, args.job)
end

-- Note that a run of the schedule `name` would be kept if its fire time were `fire` or later.
function op.note_keeps_from(args)
  local key = 'schedule:' .. args.name
  if db('EXISTS', key) == 1 then db('HSET', key, 'keeps_from', args.fire) end
end

-- Take the output `out` from what the schedule `name` keeps.
function op.forget_kept(args) db('ZREM', 'kept:' .. args.name, args.out) end
