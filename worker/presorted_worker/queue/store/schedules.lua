-- This file adds, pauses, removes and fires schedules, and holds what `keep` needs of Redis.
--
--   schedule:NAME     hash  the fields below
--   due, due:LEVEL    zset  the schedules of level 1, and of each later one, by next fire time
--   levels            set   the later levels that schedules have had
--   paused-schedules  set   those that are in no such zset, so that no release fires them
--   runs:NAME         set   with `keep`: the jobs of its runs that may still be live
--   live:NAME         zset  the jobs of its live runs, in the order in which they were queued
--   kept:NAME         zset  with `keep`: the outputs of its published runs, by fire time
--
-- The fields of a schedule:
--
--   record                     its JSON
--   level                      of the workers that may fire it, if above 1
--   keep                       set if its runs end by pruning
--   paused                     since when
--   fired, job, result, error  of its last run; the result is that job's State
--   succeeded                  when a run last ended as done
--   latest_done                the latest fire time whose run ended as done
--   failed, failure            a later fire time whose run failed and is not queued again, and why
--   skipped                    the last fire time that got no run
--   skip_cause                 why, until a later one gets its run on time
--   surveyed, survey_expires   when the survey behind kept:NAME began, and how long it is trusted
--   unpruned                   the last fault of a pruning, until the next survey
--   kept                       what release 1.1 has in place of kept:NAME: fire times, as JSON
--
-- A run is {id, fields}: a job, with `schedule` and `fire_time` among its fields.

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

-- Store `record` under `name` unless that is taken, with its `level`, `keep` and first fire time,
-- `due`. Return the record that has the name now.
function op.add_schedule(args)
  local key = 'schedule:' .. args.name
  if db('HSETNX', key, 'record', args.record) == 1 then
    if args.level > 1 then
      db('HSET', key, 'level', args.level)
      db('SADD', 'levels', args.level)
    end
    if args.keep then db('HSET', key, 'keep', args.keep) end
    db('ZADD', due_key(args.level), args.due, args.name)
  end
  return db('HGET', key, 'record')
end

-- Remove the schedule `name`, and return whether there was one.
function op.remove_schedule(args)
  db('ZREM', due_key_of(args.name), args.name)
  for _, kind in ipairs({'runs:', 'live:', 'kept:'}) do db('DEL', kind .. args.name) end
  return db('DEL', 'schedule:' .. args.name) == 1
end

-- Stop the schedule `name` from firing.
function op.pause_schedule(args)
  if db('ZREM', due_key_of(args.name), args.name) == 0 then return end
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

local function is_admitted(verdict)
  return verdict == Verdict.ACCEPTED or verdict == Verdict.JOINED
end

-- Submit a run. One that has ended is queued again, which checks or rebuilds its dataset.
local function start_run(run)
  local id, verdict, other, overlaps = job_of(run), judge_run(run)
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
    set(other, 'schedule', run.fields.schedule, 'fire_time', run.fields.fire_time)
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
end

-- Move the schedule `name` on to the fire time `next`, and start its `run` of the time `fired`,
-- which `time` gives as text. A `cause` says why there is no run; with neither, it only moves on.
-- `skipped` and `skip_cause` tell of earlier fire times that were missed.
-- Return the fields of a Fired. Only the first worker to call finds `record` and `due` as it saw
-- them, and the others get false.
function op.fire(args)
  local key, due = 'schedule:' .. args.name, due_key_of(args.name)
  if tonumber(db('ZSCORE', due, args.name)) ~= args.due then return false end
  if (db('HGET', key, 'record') or '') ~= args.record then return false end
  db('ZADD', due, args.next, args.name)
  local fired, skipped = {error = args.cause, skip_cause = args.skip_cause}, args.skipped
  if args.run then
    local verdict, other, overlaps = start_run(args.run)
    if overlaps then
      skipped = args.fired
      fired.skip_cause = 'skipped the run of ' .. args.time .. ', since job ' .. other ..
        ' was still building ' .. args.run.fields.out
    elseif is_admitted(verdict) then
      fired.job = other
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
  return fired
end

-- Start a list of `runs`, or with `dry` only judge them.
-- Return {verdict, job} for each, and stop after one that is not admitted.
function op.start_runs(args)
  local results = {}
  for i, run in ipairs(args.runs) do
    local verdict, job = (args.dry and judge_run or start_run)(run)
    results[i] = {verdict, job or ''}
    if verdict ~= Verdict.REPLACES and not is_admitted(verdict) then break end
    local key, fired = 'schedule:' .. run.fields.schedule, tonumber(run.fields.fire_time)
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
  end
end

-- Return the fields, but for the spec, of the live run that each of `names` queued first.
function op.oldest_live_runs(args)
  local found = {}
  for _, name in ipairs(args.names) do
    local id = db('ZRANGE', 'live:' .. name, 0, 0)[1]
    while id and not is_live(id) do  -- a worker of an earlier release has ended it
      db('ZREM', 'live:' .. name, id)
      id = db('ZRANGE', 'live:' .. name, 0, 0)[1]
    end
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
    if get(id, 'seed') == args.run.fields.seed then db('HSETNX', 'job:' .. id, 'removed', now) end
  end
end

-- Return the fire times of the datasets that the schedule `name` keeps, and of its live runs.
function op.contenders(args)
  local times = cjson.decode(db('HGET', 'schedule:' .. args.name, 'kept') or '[]')
  local kept = db('ZRANGE', 'kept:' .. args.name, 0, -1, 'WITHSCORES')
  for i = 2, #kept, 2 do times[#times + 1] = tonumber(kept[i]) end
  for _, id in ipairs(db('SMEMBERS', 'runs:' .. args.name)) do
    if is_live(id) then
      times[#times + 1] = tonumber(get(id, 'fire_time'))
    else
      db('SREM', 'runs:' .. args.name, id)
    end
  end
  return times
end

-- Return false if the schedule `name` has a trusted survey that began after `job` was queued.
-- Otherwise forget its last survey, and return the time.
function op.begin_survey(args)
  local key = 'schedule:' .. args.name
  local began, expires = unpack(db('HMGET', key, 'surveyed', 'survey_expires'))
  local queued = get(args.job, 'queued') or get(args.job, 'submitted')
  if began and tonumber(began) > tonumber(queued) and now < tonumber(expires) then return false end
  db('DEL', 'kept:' .. args.name)
  db('HDEL', key, 'surveyed', 'survey_expires', 'unpruned', 'kept')
  return now
end

-- Note that the survey of the schedule `name`, which `began` at that time, is complete.
-- A survey is trusted for a minute, or for ten times as long as it took if that is longer.
function op.end_survey(args)
  local key, trusted = 'schedule:' .. args.name, math.max(60, 10 * (now - args.began))
  if db('EXISTS', key) == 0 then return end
  db('HSET', key, 'surveyed', args.began, 'survey_expires', now + trusted)
end

-- Add `fires`, output -> fire time, to what the schedule `name` keeps. `job` has found them.
function op.note_kept(args)
  if db('EXISTS', 'schedule:' .. args.name) == 0 then return end
  for out, fire in pairs(args.fires) do db('ZADD', 'kept:' .. args.name, fire, out) end
  db('SREM', 'runs:' .. args.name, args.job)
end

-- Return output -> fire time, for all that the schedule `name` keeps beyond its latest `keep`.
function op.surplus(args)
  local flat, found = db('ZRANGE', 'kept:' .. args.name, 0, -1 - args.keep, 'WITHSCORES'), {}
  for i = 1, #flat, 2 do found[flat[i]] = tonumber(flat[i + 1]) end
  return found
end

-- Take the output `out` from what the schedule `name` keeps.
function op.forget_kept(args) db('ZREM', 'kept:' .. args.name, args.out) end
