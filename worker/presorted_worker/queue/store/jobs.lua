-- Jobs: how they are submitted, lined up on their outputs, ended, retried and cancelled.
--
--   job:ID      hash    the fields below
--   jobs        zset    ids, by arrival
--   ended       zset    ids, by the time their records expire
--   out:NAME    list    the jobs on one output; only the first may touch it
--   last:NAME   string  the latest job on that output
--   ready:LANE  zset    jobs that have a step to hand out, by whose turn it is
--   lanes       set     those that jobs have been queued in
--   paused      zset    jobs that met a passing error, by the time they are ready again
--   todo:ID     list    steps to hand out before any fresh part
--   tries:ID    hash    step -> how often its lease was lost
--
-- The fields of a job:
--
--   format, spec, seed      the spec's record, without its seed and abridged if it is large,
--                           and that record's version
--   n                       its own rows, which for a slice are fewer than the spec's n
--   out                     the output's name under the root
--   overwrite, seed_drawn   '1' or '0'
--   schedule, fire_time     the schedule whose run it is, if any, and which run
--   covers_from, covers_to  the span of that schedule's fire times which its dataset makes good
--   owed                    set from when a run is queued until its ending is noted
--   built                   set from when a run is done until it runs again, or is removed
--   sliced                  set if a worker has prepared it as a run whose seams are to be checked
--   removed                 when that schedule removed its dataset
--   stream                  its lane; the name dates from release 1.0, whose lanes were streams
--   state, error            a State, and why it failed or was cancelled
--   warning                 what went wrong although it is done
--   phase                   a Phase, or absent
--   submitted, started, ended  Unix seconds
--   queued, advanced        for a run: when it was last queued, and when a step last got further
--   pruned                  for a run: when it last began to prune
--   epoch                   rises to void the leases that are out
--   held                    how many leases are out, void ones included
--   path, storage, parts    from its preparation: where it goes, that root's mark, how many parts
--   next                    the first part that was never handed out
--   parts_done, rows_done   in finished parts
--   rows_open               in parts that are being written
--   pace_rows, pace_seconds  rows lately written, and the time that took; from release 1.3
--   paced                   when those were last brought up to date
--   rebuilds                how often the commit has found damaged parts
--   publishing              set once a commit may change the output; it can then not be cancelled
--   staged                  set while it may have staging that a cleanup should remove
--   leftover                why the staging of a cancelled job was not removed
--   trouble, troubled, pause   the last passing error, since when it has met them, the last pause

local function get(id, field) return db('HGET', 'job:' .. id, field) end
local function set(id, ...) db('HSET', 'job:' .. id, ...) end
local function unset(id, ...) db('HDEL', 'job:' .. id, ...) end
local function add(id, field, count) return db('HINCRBY', 'job:' .. id, field, count) end

local function is_live(id)
  local state = get(id, 'state')
  return state == State.QUEUED or state == State.RUNNING
end

-- Put a job in its lane, with `step` added to its pending steps if one is given.
-- Without a `place`, the job goes to the front: one that is under way has waited for its turn.
local function offer(id, step, place)
  if step then db('RPUSH', 'todo:' .. id, step) end
  db('ZADD', 'ready:' .. get(id, 'stream'), place or 0, id)
end

local function forget_trouble(id)
  unset(id, 'trouble', 'troubled', 'pause')
  db('ZREM', 'paused', id)
end

-- Drop the job's pending steps, and void the leases that are still out.
local function halt(id)
  db('DEL', 'todo:' .. id)
  db('DEL', 'tries:' .. id)
  db('ZREM', 'ready:' .. get(id, 'stream'), id)
  unset(id, 'phase', 'publishing')
  forget_trouble(id)
  add(id, 'epoch', 1)
end

-- Once no lease is out, start the job, clean up after it, or pass its output to the next in line.
local function advance(id)
  if tonumber(get(id, 'held')) > 0 or get(id, 'phase') then return end
  local line = 'out:' .. get(id, 'out')
  local first = db('LINDEX', line, 0) == id
  if is_live(id) then
    if first then
      set(id, 'phase', Phase.PREPARE)
      offer(id, StepKind.PREPARE, next_number())
    end
  elseif first and get(id, 'state') == State.CANCELLED and get(id, 'staged') then
    set(id, 'phase', Phase.CLEANUP)
    offer(id, StepKind.CLEANUP)
  else
    db('LREM', line, 0, id)
    db('EXPIRE', 'job:' .. id, KEEP_SECONDS)
    if db('EXISTS', line) == 0 then db('EXPIRE', 'last:' .. get(id, 'out'), KEEP_SECONDS) end
    db('ZADD', 'ended', now + KEEP_SECONDS, id)
    local successor = first and db('LINDEX', line, 0)
    if successor then advance(successor) end
  end
end

-- Note in the schedule at `key` that the run of the fire time `fired` is in this state. A failure
-- counts until that run is queued again or cancelled, or until a later one is done.
local function note_result(key, fired, state, cause)
  local function time(field) return tonumber(db('HGET', key, field)) or -math.huge end
  local fire = tonumber(fired)
  local failed = time('failed')
  local done = time('latest_done')
  if state == State.DONE and fire > done then db('HSET', key, 'latest_done', fired) end
  if state == State.DONE and fire < (tonumber(db('HGET', key, 'first_done')) or math.huge) then
    db('HSET', key, 'first_done', fired)
  end
  if state == State.FAILED then
    if fire < math.max(failed, done) then return end
    db('HSET', key, 'failed', fired, 'failure', cause or '')
  elseif fire == failed or (state == State.DONE and fire > failed) then
    db('HDEL', key, 'failed', 'failure')
  end
end

-- Note in the schedule at `key` the hole that the run `id` has left, or has filled, by ending.
-- To cancel the repeat of a finished run, before it starts, leaves none.
local function note_ending(key, id)
  local fire = tonumber(get(id, 'fire_time'))
  if not fire then return end  -- its record has expired
  local first = get(id, 'covers_from') or fire
  local last = get(id, 'covers_to') or fire + 1
  local is_untouched = get(id, 'state') == State.CANCELLED and get(id, 'built')
  if get(id, 'state') == State.DONE then
    set(id, 'built', 1)
    close_hole(key, tonumber(first), tonumber(last))
  elseif get(id, 'owed') and not is_untouched then
    open_hole(key, fire, tonumber(last))
  end
  unset(id, 'owed')
end

-- If the job is a run of a schedule that still exists, tell that schedule of the job's state.
local function note_run_state(id, state, cause)
  local name = get(id, 'schedule')
  local key = name and 'schedule:' .. name
  if not key or db('EXISTS', key) == 0 then return end
  if db('HGET', key, 'job') == id then db('HSET', key, 'result', state, 'error', cause or '') end
  if state == State.DONE then db('HSET', key, 'succeeded', now) end
  if not get(id, 'fire_time') then return end  -- release 1.0 fired it
  note_result(key, get(id, 'fire_time'), state, cause)
  if state == State.RUNNING then unset(id, 'built') end
  if not is_live(id) then
    db('ZREM', 'live:' .. name, id)
    note_ending(key, id)
  elseif db('ZADD', 'live:' .. name, 'NX', next_number(), id) == 1 then
    set(id, 'queued', now, 'advanced', now, 'owed', 1)
    if get(id, 'fire_time') == db('HGET', key, 'dismissed') then db('HDEL', key, 'dismissed') end
  end
end

-- Change a job's state and report it, since every State is an Event too.
local function set_state(id, state, cause)
  set(id, 'state', state)
  if cause then set(id, 'error', cause) end
  note_run_state(id, state, cause)
  report(id, state, {cause = cause})
end

local function conclude(id, state, cause)
  halt(id)
  set(id, 'ended', now)
  set_state(id, state, cause)
  advance(id)
end

local function line_up(id)
  local line = 'out:' .. get(id, 'out')
  if db('LINDEX', line, 0) ~= id then db('RPUSH', line, id) end
  db('PERSIST', 'job:' .. id)
  db('ZREM', 'ended', id)
end

local function enqueue(id)
  halt(id)
  unset(id, 'error', 'started', 'ended', 'leftover', 'warning', 'removed')
  unset(id, 'pace_rows', 'pace_seconds', 'paced')
  db('SADD', 'lanes', get(id, 'stream'))
  set(id, 'rows_done', 0, 'parts_done', 0, 'rebuilds', 0)
  set_state(id, State.QUEUED)
  db('SET', 'last:' .. get(id, 'out'), id)
  line_up(id)
  advance(id)
end

-- A quarter of Redis's memory, up to 64 MiB, is kept for running the jobs that were accepted.
local function is_full()
  local info = redis.pcall('INFO', 'memory')
  if type(info) ~= 'string' then return false end  -- this user may not ask
  local function bytes(name) return tonumber(info:match('\n' .. name .. ':(%d+)') or 0) end
  local limit = bytes('maxmemory')
  local used = bytes('used_memory') - bytes('mem_not_counted_for_evict')
  return limit > 0 and limit - used < math.min(limit / 4, 2 ^ 26)
end

-- Return the Verdict on a request, and the live job on its output if there is one.
local function judge(request)
  local other = db('LINDEX', 'out:' .. request.out, -1)
  if not (other and is_live(other)) then return Verdict.ACCEPTED end
  local same_seed = request.seed_drawn == '1' or get(other, 'seed') == request.seed
  if get(other, 'spec') == request.spec and same_seed then return Verdict.JOINED, other end
  if request.overwrite ~= '1' then return Verdict.TAKEN, other end
  if get(other, 'publishing') then return Verdict.PUBLISHING, other end
  return Verdict.REPLACES, other
end

-- Act on the verdict of `judge`. Return ACCEPTED and `id` if nothing is left in the way.
local function admit(id, request, verdict, other)
  if verdict == Verdict.REPLACES then
    conclude(other, State.CANCELLED, 'replaced by job ' .. id)
  elseif verdict ~= Verdict.ACCEPTED then
    if verdict == Verdict.JOINED and request.overwrite == '1' then set(other, 'overwrite', 1) end
    return verdict, other
  end
  return Verdict.ACCEPTED, id
end

local function is_admitted(verdict)
  return verdict == Verdict.ACCEPTED or verdict == Verdict.JOINED
end

-- Queue a request. Return ACCEPTED, JOINED, TAKEN or PUBLISHING, with the job concerned; or FULL.
local function submit(id, request)
  if get(id, 'state') then return Verdict.JOINED, id end
  local verdict, other = judge(request)
  if verdict ~= Verdict.JOINED and is_full() then return Verdict.FULL end
  verdict, other = admit(id, request, verdict, other)
  if verdict ~= Verdict.ACCEPTED then return verdict, other end
  local last = db('GET', 'last:' .. request.out)
  if request.seed_drawn == '1' and last and get(last, 'spec') == request.spec then
    request.seed = get(last, 'seed')
  end
  for field, value in pairs(request) do set(id, field, value) end
  set(id, 'submitted', now, 'held', 0)
  db('ZADD', 'jobs', next_number(), id)
  enqueue(id)
  return Verdict.ACCEPTED, id
end

-- Submit `jobs`, a list of {id, fields}, or with `dry` only judge them.
-- Return {verdict, job, its seed} for each, and stop after one that is FULL.
function op.submit(args)
  local results = {}
  for i, job in ipairs(args.jobs) do
    local verdict, id
    if args.dry then
      verdict, id = judge(job.fields)
    else
      verdict, id = submit(job.id, job.fields)
      if is_admitted(verdict) then hold_texts('job:' .. id, job.fields.spec) end
    end
    results[i] = {verdict, id or '', id and get(id, 'seed') or ''}
    if verdict == Verdict.FULL then break end
  end
  if not args.dry then wake(#results) end
  events = {}
  return results
end

-- Queue the job `id` again. Return {verdict, the job concerned}.
function op.retry(args)
  local job = read_hash('job:' .. args.id)
  if not job.state then return {Verdict.UNKNOWN, args.id} end
  if job.state == State.DONE then return {Verdict.DONE, args.id} end
  if is_live(args.id) then return {Verdict.JOINED, args.id} end
  local verdict, id = admit(args.id, job, judge(job))
  if verdict == Verdict.ACCEPTED then enqueue(id) end
  wake(1)
  return {verdict, id}
end

-- Cancel the job `id`, and return a verdict.
-- Cancelling again repeats a cleanup that left the staging behind.
function op.cancel(args)
  local id = args.id
  local job = read_hash('job:' .. id)
  if not job.state then return Verdict.UNKNOWN end
  if job.state == State.DONE then return Verdict.DONE end
  if job.publishing then return Verdict.PUBLISHING end
  -- A job that has ended has let go of its output. It takes it back to clean up, if it is free.
  local line = 'out:' .. job.out
  if db('EXISTS', line) == 0 then
    line_up(id)
    if job.leftover then set(id, 'staged', 1) end
    unset(id, 'leftover')
  elseif job.staged and db('LINDEX', line, 0) ~= id then
    set(id, 'leftover', 'job ' .. db('LINDEX', line, 0) .. ' was using the output')
  end
  if job.state == State.CANCELLED then advance(id) else conclude(id, State.CANCELLED) end
  wake(1)
  return Verdict.ACCEPTED
end
