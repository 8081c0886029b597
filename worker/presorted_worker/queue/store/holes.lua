-- The record of the fire times that a schedule's clock has passed, and that have no dataset.
--
-- They are kept in the field `missing` of the schedule, as a JSON list of spans in order of time. A
-- span [first, end] holds the fire times from `first` on and before `end`, so a year with no worker
-- takes one span, and so does a year of failures.

local MOST_SPANS = 1000

local function read_holes(key) return cjson.decode(db('HGET', key, 'missing') or '[]') end

local function write_holes(key, spans)
  if #spans > MOST_SPANS then  -- Joining the two oldest shows too many holes, and hides none.
    spans[2][1] = spans[1][1]
    table.remove(spans, 1)
  end
  if #spans > 0 then
    db('HSET', key, 'missing', cjson.encode(spans))
  elseif db('HDEL', key, 'missing') == 1 then
    db('HDEL', key, 'skip_cause')
  end
end

-- Note in the schedule at `key` that the fire times from `first` and before `last` are missing.
local function open_hole(key, first, last)
  local spans = {}
  for _, span in ipairs(read_holes(key)) do
    if span[2] < first or span[1] > last then
      spans[#spans + 1] = span
    else
      first, last = math.min(first, span[1]), math.max(last, span[2])
    end
  end
  local place = #spans + 1
  while place > 1 and spans[place - 1][1] > first do place = place - 1 end
  table.insert(spans, place, {first, last})
  write_holes(key, spans)
end

-- Note that those from `first` and before `last` are missing no more.
local function close_hole(key, first, last)
  local spans = {}
  for _, span in ipairs(read_holes(key)) do
    if span[1] < first then spans[#spans + 1] = {span[1], math.min(span[2], first)} end
    if span[2] > last then spans[#spans + 1] = {math.max(span[1], last), span[2]} end
  end
  write_holes(key, spans)
end
