-- The shared texts of large specs, which large_specs.py describes, and how long they stay.
--
--   text:DIGEST     string  a shared text
--   texts           set     their digests
--   holders:DIGEST  set     what may still refer to one: 'job:ID', 'text:DIGEST', or for each
--                           version of a schedule, 'schedule:NAME RECORD'
--
-- Records expire by themselves, and earlier releases retry jobs and remove schedules with no
-- thought of these keys. So a text has no count and no expiry: it stays until none of its holders
-- is found to refer to it.

local TEXTS_SWEPT = 20  -- in one tick

local offered = {}  -- digest -> text, for those that came with this call and are not yet stored

-- Iterate over the digests that some JSON refers to. A user's quotes are escaped, and never match.
local function references(json)
  local has_any = json:find('{"shared": "', 1, true)  -- This is far quicker than a pattern.
  return (has_any and json or ''):gmatch('{"shared": "(%x+)"}')
end

-- Note that `holder` now has this JSON, and store what that refers to.
local function hold_texts(holder, json)
  for digest in references(json) do
    db('SADD', 'holders:' .. digest, holder)
    db('SADD', 'texts', digest)
    local text = offered[digest]
    offered[digest] = nil
    if text then
      db('SETNX', 'text:' .. digest, text)
      hold_texts('text:' .. digest, text)
    end
  end
end

local function still_holds(holder, digest)
  local name, record = holder:match('^schedule:(%S+) (.*)')
  if name then
    local key = 'schedule:' .. name
    local is_earlier = db('HEXISTS', key, 'replaced') == 1 and db('LPOS', 'earlier:' .. name, record)
    return is_earlier or db('HGET', key, 'record') == record
  end
  if holder:find('^job:') then return (db('HGET', holder, 'spec') or ''):find(digest, 1, true) end
  return db('EXISTS', holder) == 1
end

-- Delete a text, and those that only it refers to, unless something still holds it.
local function release_text(digest)
  local holders = 'holders:' .. digest
  for holder in function() return db('SRANDMEMBER', holders) or nil end do
    if still_holds(holder, digest) then return end
    db('SREM', holders, holder)
  end
  local text = db('GET', 'text:' .. digest) or ''
  db('DEL', 'text:' .. digest)
  db('SREM', 'texts', digest)
  for inner in references(text) do release_text(inner) end
end

-- Delete the texts that only these `records`, which have just gone, referred to.
local function release_texts_of(records)
  for _, record in ipairs(records) do
    for digest in references(record) do release_text(digest) end
  end
end

-- Look at a few texts by chance, which needs no bookmark, and writes nothing while they are held.
local function sweep_texts()
  for _, digest in ipairs(db('SRANDMEMBER', 'texts', TEXTS_SWEPT)) do release_text(digest) end
end

-- Call the operation `name`, whose `arguments` refer to `digests`, and return {result = its result}.
-- Return false, and change nothing, if one of those is neither stored nor among the `texts`.
function op.with_texts(args)
  offered = args.texts
  for _, digest in ipairs(args.digests) do
    if not offered[digest] and db('EXISTS', 'text:' .. digest) == 0 then return false end
  end
  return {result = op[args.name](args.arguments)}
end
