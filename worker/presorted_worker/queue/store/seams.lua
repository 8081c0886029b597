-- What workers have found at the seams between the runs of a sliced schedule.
--
--   nights:NAME    zset    the outputs that hold a dataset, by the low bound of their keys
--   stamps:NAME    hash    output -> when it was published, as last read; or a ticket
--   seams:NAME     hash    output -> what is wrong between it and the night before, as JSON
--   accepted:NAME  hash    the same, for the seams that were dismissed
--   seam-round     string  set for a few seconds by the worker that looks for listings to make
--
-- It adds these fields to a schedule:
--
--   listed, listing_due  when its storage was last listed, and when that is to be done again.
--                        Without them, the keys above are left from a schedule that was removed.
--   listed_for           the SHA-1 of its record at that time
--   cut:KEY              where the gap ends that a replace was predicted to leave, from KEY on
--   meant_overlap        the times and bounds of its runs, if their overlap was dismissed
--
-- All but the dismissals and the cuts can be found again in storage.
--
-- Runs end side by side, so a footer may be out of date by the time its seam is noted. Hence
-- whoever means to read a night first takes a ticket for it, and only the latest ticket counts.
-- One that a dead worker holds matches no stamp, so the next listing takes it over.

local function has_nights(name) return db('HEXISTS', 'schedule:' .. name, 'listed') == 1 end

local function set_or_delete(key, field, value)
  if value then
    db('HSET', key, field, value)
  else
    db('HDEL', key, field)
  end
end

-- Return the output and the low bound of the night that lies `offset` places from `out`.
local function night_beside(name, out, offset)
  local rank = db('ZRANK', 'nights:' .. name, out)
  if not rank or rank + offset < 0 then return end
  return unpack(db('ZRANGE', 'nights:' .. name, rank + offset, rank + offset, 'WITHSCORES'))
end

-- Take a ticket for each of `outs` and for the night after it. Return the fields of each Ticket.
local function take_tickets(name, outs)
  local tickets = {}
  local taken = {}
  local function take(out)
    if not out or taken[out] then return end
    taken[out] = true
    local ticket = {out = out, number = '#' .. next_number()}
    ticket.low = db('ZSCORE', 'nights:' .. name, out) or nil
    ticket.before, ticket.before_low = night_beside(name, out, -1)
    db('HSET', 'stamps:' .. name, out, ticket.number)
    tickets[#tickets + 1] = ticket
  end
  for _, out in ipairs(outs) do
    take(out)
    take((night_beside(name, out, 1)))
  end
  return tickets
end

local function holds_ticket(args)
  return has_nights(args.name) and db('HGET', 'stamps:' .. args.name, args.out) == args.number
end

-- Return true to one caller in every so many `seconds`.
function op.begin_seam_round(args)
  return db('SET', 'seam-round', now, 'NX', 'EX', args.seconds) and true
end

-- Return false unless the storage of the schedule `name` is to be listed: because its record has
-- changed, because `job` was queued since the last listing, or, with no job, because one is due.
-- Otherwise put the next one off for `rest` seconds, and return the stamps. If the record has
-- changed, those of the bad seams are blank, so that they are judged again.
function op.begin_listing(args)
  local name = args.name
  local key = 'schedule:' .. name
  local record, listed, due, listed_for =
    unpack(db('HMGET', key, 'record', 'listed', 'listing_due', 'listed_for'))
  if not record then return false end
  local version = redis.sha1hex(record)
  if not listed then
    forget_nights(name)
  elseif listed_for ~= version then
    for _, out in ipairs(db('HKEYS', 'seams:' .. name)) do db('HSET', 'stamps:' .. name, out, '') end
  elseif args.job then
    if tonumber(listed) > tonumber(get(args.job, 'queued') or now) then return false end
  elseif now < tonumber(due) then
    return false
  end
  db('HSET', key, 'listed', now, 'listing_due', now + args.rest, 'listed_for', version)
  return {stamps = read_hash('stamps:' .. name)}
end

-- Put the next listing of the schedule `name` off for `rest` seconds.
function op.put_off_listing(args)
  if has_nights(args.name) then db('HSET', 'schedule:' .. args.name, 'listing_due', now + args.rest) end
end

-- Return tickets for `outs` of the schedule `name`, and with `first` for its earliest night too.
function op.take_tickets(args)
  if not has_nights(args.name) then return {} end
  if args.first then args.outs[#args.outs + 1] = db('ZRANGE', 'nights:' .. args.name, 0, 0)[1] end
  return take_tickets(args.name, args.outs)
end

-- With the ticket `number`, note that the night `out` begins at `low`, or without that is gone.
-- Return tickets for the seams that this changes.
function op.move_night(args)
  if not holds_ticket(args) then return {} end
  local name, out = args.name, args.out
  local outs = {out, (night_beside(name, out, 1))}
  if args.low then
    db('ZADD', 'nights:' .. name, args.low, out)
  else
    db('ZREM', 'nights:' .. name, out)
  end
  return take_tickets(name, outs)
end

-- With the ticket `number`, note the `stamp` of the night `out`, if it has one, and the bad `seam`
-- before it, if there is one. A dismissal lasts for as long as the seam stays the same.
function op.note_seam(args)
  if not holds_ticket(args) then return end
  local name, out = args.name, args.out
  set_or_delete('stamps:' .. name, out, args.stamp)
  if args.seam == db('HGET', 'accepted:' .. name, out) then return end
  db('HDEL', 'accepted:' .. name, out)
  set_or_delete('seams:' .. name, out, args.seam)
end

-- Return, for each of `names` that has any, up to `most` of its bad `seams`, and the output and
-- the low bound of its `first` and its `last` night.
function op.bad_seams(args)
  local found = {}
  for _, name in ipairs(args.names) do
    local outs = has_nights(name) and db('HKEYS', 'seams:' .. name) or {}
    if #outs > 0 and db('EXISTS', 'nights:' .. name) == 1 then
      table.sort(outs)
      found[name] = {
        seams = db('HMGET', 'seams:' .. name, unpack(outs, 1, math.min(#outs, args.most))),
        first = db('ZRANGE', 'nights:' .. name, 0, 0, 'WITHSCORES'),
        last = db('ZRANGE', 'nights:' .. name, -1, -1, 'WITHSCORES'),
      }
    end
  end
  return found
end

-- Accept the bad seams of the schedule `name`, and any `overlap` that its own runs make.
function op.dismiss_seams(args)
  local name = args.name
  local key = 'schedule:' .. name
  if db('EXISTS', key) == 0 then return end
  for out, seam in pairs(read_hash('seams:' .. name)) do db('HSET', 'accepted:' .. name, out, seam) end
  db('DEL', 'seams:' .. name)
  if args.overlap then db('HSET', key, 'meant_overlap', args.overlap) end
end

-- Note that a replace of the schedule `name` leaves a gap from the key `start` to `stop`, or none.
function op.note_cut(args)
  local key = 'schedule:' .. args.name
  local field = 'cut:' .. args.start
  if db('EXISTS', key) == 0 then return end
  set_or_delete(key, field, args.stop)
end
