-- The record of which workers are alive, and the waking of their slots.
--
--   workers     hash  name -> JSON: the fields of WorkerStatus, and `seen`, when it last ticked
--   slots:NAME  zset  a worker's processes, by the time each last asked for work or advanced
--   wake:LANE   list  the Celery queue of the workers whose highest lane this is

local function live_workers()
  local workers = {}
  local busy = {}
  for _, token in ipairs(db('ZRANGE', 'leases', 0, -1)) do
    local name = db('HGET', 'lease:' .. token, 'worker') or ''
    busy[name] = (busy[name] or 0) + 1
  end
  for name, text in pairs(read_hash('workers')) do
    local worker = cjson.decode(text)
    if worker.seen > now - SILENCE_SECONDS then
      worker.busy = busy[name] or 0
      worker.level = worker.level or 1
      workers[name] = worker
    else
      db('HDEL', 'workers', name)
    end
  end
  return workers
end

-- Say whether a step is ready that this worker could take.
local function has_work(worker)
  if worker.trouble then return false end
  for level = 1, worker.level do
    if db('EXISTS', 'ready:' .. lane_of(worker.stream, level)) == 1 then return true end
  end
  return false
end

-- Return a call of the one task, with no arguments, in version 2 of Celery's message protocol.
local function wake_message(queue)
  local id = clock[1] .. '-' .. next_number()
  return cjson.encode({
    body = '[[], {}, {}]',
    ['content-type'] = 'application/json',
    ['content-encoding'] = 'utf-8',
    headers = {lang = 'py', task = 'presorted.work', id = id, ignore_result = true},
    properties = {
      correlation_id = id,
      delivery_tag = id,
      delivery_info = {exchange = '', routing_key = PREFIX .. queue},
    },
  })
end

-- Wake up to `most` slots of each level that are idle, could take a step, and have no message coming.
local function wake(most)
  local idle = {}
  for _, worker in pairs(live_workers()) do
    if has_work(worker) then
      local queue = 'wake:' .. lane_of(worker.stream, worker.level)
      idle[queue] = (idle[queue] or 0) + math.max(worker.concurrency - worker.busy, 0)
    end
  end
  for queue, slots in pairs(idle) do
    for _ = 1, math.min(most, slots - db('LLEN', queue)) do
      db('LPUSH', queue, wake_message(queue))
    end
  end
end

local function mark_active(worker, slot)
  db('ZADD', 'slots:' .. worker, now, slot)
  db('EXPIRE', 'slots:' .. worker, 60)
end

-- Return name -> worker, for each that is alive.
op.workers = live_workers

-- Forget the worker called `name`.
function op.retire(args) db('HDEL', 'workers', args.name) end
