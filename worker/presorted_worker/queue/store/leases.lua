-- The leasing of steps to slots, and what each Outcome does to the job.
--
--   leases       zset  token -> deadline
--   lease:TOKEN  hash  job, step and epoch; who has it: worker, slot and task; rows written so far,
--                      and when it was last heard from
--
-- A step is stored as its StepKind, or as the number of a part.

local function step_name(step)
  return tonumber(step) and 'part ' .. step or 'the ' .. step .. ' step'
end

-- Return the job whose turn it is in the lanes that this release serves, and its lane.
local function next_job()
  local id, lane, earliest
  for level = 1, LEVEL do
    local first = db('ZRANGE', 'ready:' .. lane_of(STREAM, level), 0, 0, 'WITHSCORES')
    if first[1] and (not id or tonumber(first[2]) < earliest) then
      id = first[1]
      lane = lane_of(STREAM, level)
      earliest = tonumber(first[2])
    end
  end
  return id, lane
end

-- Levels may stage in different places, so a job moves up to the lane of its highest worker for good.
-- If it was prepared at a lower level it is prepared again, which keeps its finished parts.
local function take_over(id, lane)
  local place = db('ZSCORE', 'ready:' .. lane, id)
  local publishing = get(id, 'publishing')
  db('ZREM', 'ready:' .. lane, id)
  set(id, 'stream', lane_of(STREAM, LEVEL))
  if get(id, 'phase') ~= Phase.PARTS then return offer(id, nil, place) end
  halt(id)
  set(id, 'rows_done', 0, 'parts_done', 0)
  if publishing then set(id, 'publishing', 1) end
  report(id, Event.TAKEN_OVER)
  advance(id)
end

-- Take the job's next step, if it has one, and send the job to the back of its lane.
local function take_step(id, job)
  local step = db('LPOP', 'todo:' .. id)
  local fresh = job.phase == Phase.PARTS and job.parts - job.next or 0
  if not step and fresh > 0 then
    step = job.next
    fresh = fresh - 1
    add(id, 'next', 1)
  end
  if fresh > 0 or db('EXISTS', 'todo:' .. id) == 1 then offer(id, nil, next_number()) end
  return step
end

-- Add to a job's pace the `rows` that were just written, and the time since its last such news.
-- An outage is left out, and so is any time in which the job held no lease.
local function keep_pace(id, rows)
  local elapsed = now - (get(id, 'paced') or 0)
  set(id, 'paced', now)
  if elapsed < 0 or elapsed > GAP_SECONDS or get(id, 'held') == '0' then return end
  local weight = 0.5 ^ (elapsed / PACE_SECONDS)
  set(id, 'pace_rows', weight * (get(id, 'pace_rows') or 0) + rows,
    'pace_seconds', weight * (get(id, 'pace_seconds') or 0) + elapsed)
end

-- Note that the step of a lease has written `rows` so far. What it wrote unheard took unknown time.
local function note_written(lease, rows)
  if tonumber(lease.step) and now - (lease.heard or 0) <= GAP_SECONDS then
    keep_pace(lease.job, rows - lease.rows)
  end
end

-- Lease a step under the new `token`, to the `worker`, `slot` and `task` that ask.
-- Return {job id, step, the job's fields}, or false if there is nothing to do.
function op.claim(args)
  mark_active(args.worker, args.slot)
  if cjson.decode(db('HGET', 'workers', args.worker) or '{}').trouble then return false end
  for id, lane in next_job do
    local job = read_hash('job:' .. id)
    if job.state and lane ~= lane_of(STREAM, LEVEL) then
      take_over(id, lane)
    else
      db('ZREM', 'ready:' .. lane, id)
      local step = job.state and take_step(id, job)
      if step then
        if job.state == State.QUEUED then
          set(id, 'started', now, 'staged', 1)
          set_state(id, State.RUNNING)
        end
        if tonumber(step) then keep_pace(id, 0) end
        add(id, 'held', 1)
        if job.schedule then set(id, 'advanced', now) end
        db('HSET', 'lease:' .. args.token, 'job', id, 'step', step, 'epoch', job.epoch, 'rows', 0,
          'worker', args.worker, 'slot', args.slot, 'task', args.task, 'heard', now)
        db('ZADD', 'leases', now + LEASE_SECONDS, args.token)
        return {id, step, job}
      end
    end
  end
  return false
end

-- Extend the lease `token`, whose step has written `rows` so far. `advanced` says that it has
-- lately got further, and `publishing` that the commit is about to change the output.
-- Return false if the lease is lost or void.
function op.renew(args)
  local lease = read_hash('lease:' .. args.token)
  if not lease.job or lease.epoch ~= get(lease.job, 'epoch') then return false end
  db('ZADD', 'leases', now + LEASE_SECONDS, args.token)
  mark_active(lease.worker, lease.slot)
  add(lease.job, 'rows_open', args.rows - lease.rows)
  db('HSET', 'lease:' .. args.token, 'rows', args.rows, 'heard', now)
  if args.advanced then note_written(lease, args.rows) end
  if args.advanced and get(lease.job, 'schedule') then set(lease.job, 'advanced', now) end
  if args.publishing then set(lease.job, 'publishing', 1) end
  return true
end

-- There is a handler for each Outcome. It takes the job's id, the step, and the outcome's details.
local on = {}

local function succeeded(id)
  if not get(id, 'trouble') then return end
  forget_trouble(id)
  offer(id)
  report(id, Event.RESUMED)
end

local function end_cleanup(id)
  halt(id)
  unset(id, 'staged')
end

local function warn(id, cause)
  set(id, 'warning', cause)
  report(id, Event.WARNING, {cause = cause})
end

local function prunes(id)
  local schedule = get(id, 'schedule')
  return schedule and db('HEXISTS', 'schedule:' .. schedule, 'keep') == 1
end

-- End the job as done, unless it has older runs to remove or seams to check. One step does both.
local function after_publishing(id)
  if not (prunes(id) or get(id, 'sliced')) then return conclude(id, State.DONE) end
  set(id, 'phase', Phase.PRUNE, 'publishing', 1)
  offer(id, StepKind.PRUNE)
end

-- End a run that has pruned. Its own dataset is published, so a fault is only a warning.
local function end_pruning(id, fault)
  local key = 'schedule:' .. get(id, 'schedule')
  if fault and prunes(id) then db('HSET', key, 'unpruned', fault) end
  if fault then warn(id, fault) end
  conclude(id, State.DONE)
end

-- The job takes on `seed`, `n`, `parts`, `path`, `storage` and `sliced`.
-- With `done`, it is built already.
on[Outcome.PREPARED] = function(id, _, details)
  succeeded(id)
  set(id, 'seed', details.seed, 'parts', details.parts, 'path', details.path,
    'storage', details.storage, 'n', details.n)
  if details.sliced then set(id, 'sliced', 1) end
  if details.done then return after_publishing(id) end
  set(id, 'phase', Phase.PARTS, 'next', 0)
  offer(id)
  if details.parts > 1 then wake(details.parts - 1) end
end

-- A part of `rows` rows is staged.
on[Outcome.BUILT] = function(id, _, details)
  succeeded(id)
  add(id, 'rows_done', details.rows)
  if add(id, 'parts_done', 1) == tonumber(get(id, 'parts')) then offer(id, StepKind.COMMIT) end
end

-- The commit has found damage. `parts` lists the numbers to build again, which hold `rows` rows.
on[Outcome.DAMAGED] = function(id, _, details)
  succeeded(id)
  add(id, 'rebuilds', 1)
  add(id, 'rows_done', 0 - details.rows)
  add(id, 'parts_done', 0 - #details.parts)
  for _, part in ipairs(details.parts) do offer(id, part) end
  report(id, Event.REBUILDING, {parts = #details.parts})
end

-- A commit or a pruning has ended. The `warning` of a pruning is its fault.
on[Outcome.DONE] = function(id, step, details)
  if step == StepKind.PRUNE then return end_pruning(id, details.warning) end
  succeeded(id)
  after_publishing(id)
end

on[Outcome.CLEANED] = function(id)
  end_cleanup(id)
  report(id, Event.CLEANED)
end

on[Outcome.RETURNED] = function(id, step) offer(id, step) end

-- The step has met a lasting error, `cause`.
on[Outcome.FAILED] = function(id, step, details)
  if step == StepKind.PRUNE then
    local undone = prunes(id) and 'older runs were not removed: ' or 'its seams were not checked: '
    return end_pruning(id, undone .. details.cause)
  end
  if step ~= StepKind.CLEANUP then return conclude(id, State.FAILED, details.cause) end
  end_cleanup(id)
  set(id, 'leftover', details.cause)
  report(id, Event.NOT_CLEANED, {cause = details.cause})
end

-- The step has met an error that may pass, `cause`. The whole job pauses, and holds no slot.
-- It fails after `limit` seconds without a success; with no limit, it waits for ever.
on[Outcome.POSTPONED] = function(id, step, details)
  local job = read_hash('job:' .. id)
  local since = details.limit and tonumber(job.troubled) or now
  if details.limit and now - since >= details.limit then
    local cause = details.cause .. ' (tried for ' .. math.floor(now - since) .. ' s)'
    return on[Outcome.FAILED](id, step, {cause = cause})
  end
  if not job.trouble then
    report(id, Event.POSTPONED, {step = step_name(step), cause = details.cause})
  end
  local pause = job.pause and math.min(2 * job.pause, LONGEST_PAUSE) or FIRST_PAUSE
  set(id, 'trouble', details.cause, 'pause', pause)
  if details.limit then set(id, 'troubled', since) else unset(id, 'troubled') end
  db('RPUSH', 'todo:' .. id, step)
  db('ZREM', 'ready:' .. job.stream, id)
  db('ZADD', 'paused', now + pause, id)
end

-- The step's process has died or hung, as `cause` says.
on[Outcome.LOST] = function(id, step, details)
  local tries = db('HINCRBY', 'tries:' .. id, step, 1)
  if tries >= MAX_TRIES then
    local cause = step_name(step) .. ' was lost ' .. tries .. ' times: ' .. details.cause
    return on[Outcome.FAILED](id, step, {cause = cause})
  end
  offer(id, step)
  report(id, Event.STEP_LOST, {step = step_name(step), cause = details.cause})
end

-- A lease ends once, so a step is counted once however many workers ran it.
local function settle(token, outcome, details)
  local lease = read_hash('lease:' .. token)
  db('DEL', 'lease:' .. token)
  db('ZREM', 'leases', token)
  if not (lease.job and get(lease.job, 'state')) then return false end
  add(lease.job, 'rows_open', 0 - lease.rows)
  local current = lease.epoch == get(lease.job, 'epoch')
  if current and details.warning and lease.step ~= StepKind.PRUNE then
    warn(lease.job, details.warning)
  end
  if current and outcome == Outcome.BUILT then note_written(lease, details.rows) end
  if current then on[outcome](lease.job, lease.step, details) end
  add(lease.job, 'held', -1)
  advance(lease.job)
  return current
end

-- End the lease `token` with an `outcome`, that outcome's details, and perhaps a `warning`.
-- Return false if the lease was lost or void.
function op.finish(args) return settle(args.token, args.outcome, args) end

-- End early the leases of a holder that is known to be dead.
-- `holder` is 'task' or 'worker', and `name` says which. Without a `cause`, no try is counted.
function op.abandon(args)
  for _, token in ipairs(db('ZRANGE', 'leases', 0, -1)) do
    if db('HGET', 'lease:' .. token, args.holder) == args.name then
      settle(token, args.cause and Outcome.LOST or Outcome.RETURNED, args)
    end
  end
  if args.holder == 'worker' then db('DEL', 'slots:' .. args.name) end
end

local function passed(key) return db('ZRANGEBYSCORE', key, '-inf', now, 'LIMIT', 0, 1000) end

-- Announce a `worker`, given as the fields of its WorkerStatus, and act on each deadline that has
-- passed. Return the fields of a Tick.
function op.tick(args)
  local worker = args.worker
  worker.seen = now
  db('HSET', 'workers', worker.name, cjson.encode(worker))
  for _, token in ipairs(passed('leases')) do
    local holder = db('HGET', 'lease:' .. token, 'worker') or '?'
    settle(token, Outcome.LOST, {cause = 'worker ' .. holder .. ' stopped renewing its lease'})
  end
  for _, id in ipairs(passed('paused')) do
    db('ZREM', 'paused', id)
    if get(id, 'phase') then offer(id) end
  end
  for _, id in ipairs(passed('ended')) do
    db('ZREM', 'ended', id)
    db('ZREM', 'jobs', id)
  end
  sweep_texts()
  local slots = 'slots:' .. worker.name
  local waiting = has_work(worker)
  db('ZREMRANGEBYSCORE', slots, '-inf', now - STALL_SECONDS)
  if waiting then wake(worker.concurrency) end
  return {now = now, waiting = waiting, active = db('ZCARD', slots)}
end
