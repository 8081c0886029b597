"""The columns of a real table that follow from its key of times, such as a weekday or a month."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import permutations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted.inputs.data.constants import constant_array
from presorted.inputs.data.quantiles import Integers
from presorted.inputs.files.text import folded
from presorted.inputs.like.columns import TELLING_ROWS, Recipe, cast_integer, is_time, microseconds
from presorted.inputs.like.keys import on_clocks
from presorted_worker.columns.expressions.times import time_part
from presorted_worker.spec.errors import quoted
from presorted_worker.spec.parser import quote
from presorted_worker.spec.times import DAY, SECOND

_PARTS = {  # each function of a time, and its name in Arrow
    **{name: name for name in ("year", "month", "day", "hour", "minute")},
    "weekday": "day_of_week",
    "dayofyear": "day_of_year",
}
_CYCLES = {"weekday": range(7), "hour": range(24), "month": range(1, 13)}
_STYLES = ("%A", "%a", "%B", "%b", "%Y-%m", "%Y-%m-%d", "%H:%M", "%H:%M:%S")
_QUARTERS = ("{0}-Q{1}", "{0}Q{1}", "Q{1} {0}", "Q{1}")
MOST_TIMES = 10  # columns, from which others are tried to follow
_TIME = "\0"  # It holds the place of a column's recipe in an expression.
_LONG_LIFE = 0.1  # of the key's span. An id that lasts so long is no period of the calendar.
_ODDS = 10**6  # A rule is believed if the odds against meeting it by chance are this long.


def _codes(values: pa.Array) -> Integers:
    """Return a number for each value. Equal values, and all nulls, share one."""
    codes: Integers = pc.rank(values, tiebreaker="dense").to_numpy().astype(np.int64)
    return codes


def _is_function(codes: Integers, classes: Integers) -> bool:
    """Say whether the codes vary, yet are constant within each class, and not just by chance."""
    _, firsts, places = np.unique(classes, return_index=True, return_inverse=True)
    if (codes != codes[firsts][places]).any():
        return False
    shares = np.bincount(codes)[codes] / len(codes)
    return bool(-np.log(np.delete(shares, firsts)).sum() >= np.log(_ODDS))


class Calendar:
    """The parts of a key of times, on the clocks of one zone."""

    def __init__(self, key: str, held: Integers, zone: str | None, name: str) -> None:
        """Take the key as an expression names it, and its value in each held row.

        Another column of times may stand for the key. `name` is what a note calls it.
        """
        self._name = name
        self._key = key
        self._held = held
        in_zone = f", timezone={quote(zone)}" if zone else ""
        self._arguments = key + in_zone
        self._date = f'cast({key}, "date"{in_zone})'
        self._zone = zone
        self._local = on_clocks(held, zone)
        self._where = f" in {zone}" if zone else ""
        times = pa.array(self._local, pa.timestamp("us"))
        self._parts = {name: time_part(part, times).to_numpy() for name, part in _PARTS.items()}

    def _call(self, part: str) -> str:
        return f"{part}({self._arguments})"

    def _recipe(self, text: str, what: str) -> Recipe:
        return Recipe((text,), f"is computed, as the {what} of {self._name}{self._where}")

    def _integers(self) -> Iterator[tuple[str, str, Integers]]:
        """Yield the name, the expression and the held values of each integer of the key."""
        for part, held in self._parts.items():
            yield part, self._call(part), held
        year, month, day = (self._parts[part] for part in ("year", "month", "day"))
        yield "quarter", f"({self._call('month')} + 2) // 3", (month + 2) // 3
        months = f"{self._call('year')} * 100 + {self._call('month')}"
        yield "yyyymm", months, year * 100 + month
        yield (
            "yyyymmdd",
            f"({months}) * 100 + {self._call('day')}",
            year * 10**4 + month * 100 + day,
        )
        # An ISO week belongs to the year that has its Thursday.
        thursdays = ((self._local // DAY + 3) // 7 * 7).astype("M8[D]")
        weeks = (thursdays - thursdays.astype("M8[Y]")).astype(np.int64) // 7 + 1
        monday = f'date_trunc("week", {self._date})'
        yield "week", f"(dayofyear({monday} + 3) + 6) // 7", weeks
        elapsed = f'({self._key} - "1970-01-01")'
        yield "Unix seconds", f"floor({elapsed})", self._held // SECOND
        yield "Unix milliseconds", f"round({elapsed} * {SECOND}) // 1000", self._held // 1000

    def _integer(self, name: str, values: pa.Array, rows: Integers) -> Recipe | None:
        numbers = values.to_numpy()
        is_telling = len(numbers) >= TELLING_ROWS and numbers.min() < numbers.max()
        # In January, the day is the day of the year too, so the column's name decides.
        found = sorted(self._integers(), key=lambda each: not folded(name).endswith(each[0]))
        for part, text, held in found:
            is_meant = is_telling or folded(name).endswith(part) or numbers.min() > 1000
            if is_meant and (held[rows] == numbers).all():
                return self._recipe(cast_integer(text, values.type), part)
        return None

    def _text(self, values: pa.Array, rows: Integers) -> Recipe | None:
        times: list[datetime] = self._local[rows].astype("M8[us]").tolist()
        pairs = list(zip(times, values.to_pylist(), strict=True))
        for style in _STYLES:
            if all(format(time, style) == text for time, text in pairs):
                return self._recipe(f'format("{{:{style}}}", {self._arguments})', style)
        for style in _QUARTERS:
            if all(style.format(time.year, (time.month + 2) // 3) == text for time, text in pairs):
                fields = {"{0}": self._call("year"), "{1}": f"({self._call('month')} + 2) // 3"}
                used = sorted((each for each in fields if each in style), key=style.index)
                template = quote(style.format("{}", "{}"))
                arguments = ", ".join(fields[each] for each in used)
                return self._recipe(f"format({template}, {arguments})", "quarter")
        return None

    def _periods(self) -> Iterator[tuple[str, str, Integers]]:
        """Yield the name of each period, and the expression and the held days of its first date."""
        days = self._local // DAY
        yield "date", self._date, days
        for shift in range(7):  # Weeks may begin on any day.
            moved = f"{self._date} + {shift}" if shift else self._date
            yield "week", f'date_trunc("week", {moved})', (days + shift + 3) // 7 * 7 - 3
        months = days.astype("M8[D]").astype("M8[M]")
        for unit, length in (("month", 1), ("quarter", 3), ("year", 12)):
            firsts = (months - months.astype(np.int64) % length).astype("M8[D]")
            yield unit, f'date_trunc("{unit}", {self._date})', firsts.astype(np.int64)

    def _time(self, values: pa.Array, rows: Integers) -> Recipe | None:
        """Return the recipe for dates or midnights at one place in the key's day, week or such."""
        is_date = pa.types.is_date(values.type)
        zone = None if is_date else self._zone
        days, clocks = np.divmod(on_clocks(microseconds(values), zone), DAY)
        if len(rows) < TELLING_ROWS or clocks.any():
            return None
        for unit, text, firsts in self._periods():
            offset, *others = np.unique(days - firsts[rows]).tolist()
            # Months differ in length, so a longer offset from one is right only by chance.
            if others or (unit not in ("date", "week") and not -1 <= offset < 28):
                continue
            date = f"{text} + {offset}" if offset else text
            if zone:  # The day's first instant is found from its noon.
                noon = DAY // 2 - int(self._local[0] - self._held[0])
                instant = f'cast({date}, "timestamp") + {noon // SECOND}'
                date = f'date_trunc("day", {instant}, timezone={quote(zone)})'
            elif not is_date:
                date = f'cast({date}, "timestamp")'
            return Recipe((date,), f"is computed from the {unit} of {self._name}{self._where}")
        return None

    def spelt(self, name: str, values: pa.Array) -> Recipe | None:
        """Return the recipe for a part of the key in a common spelling. Its nulls are copied."""
        rows = np.flatnonzero(values.is_valid().to_numpy(zero_copy_only=False))
        found = None
        if len(rows) and pa.types.is_signed_integer(values.type):
            found = self._integer(name, values.drop_null(), rows)
        elif len(rows) and pa.types.is_string(values.type):
            found = self._text(values.drop_null(), rows)
        elif is_time(values.type):
            found = self._time(values.drop_null(), rows)
        if found and values.null_count:
            return Recipe(("when(", values.is_valid(), ", ", *found.pieces, ", null)"), found.note)
        return found

    def mapped(self, values: pa.Array) -> Recipe | None:
        """Return the recipe for values that the key's weekday, hour or month decides."""
        codes = _codes(values)
        for part, cycle in _CYCLES.items():
            classes, firsts = np.unique(self._parts[part], return_index=True)
            if len(classes) == len(cycle) and _is_function(codes, self._parts[part]):
                index = self._call(part) + (f" - {cycle.start}" if cycle.start else "")
                text = constant_array(values.take(firsts), index)
                return Recipe((text,), f"is computed from the {part} of {self._name}{self._where}")
        return None

    def is_daily(self, values: pa.Array) -> bool:
        """Say whether the values are constant within each date of the key."""
        return _is_function(_codes(values), self._local // DAY)


def calendars(key: str, held: pa.Array, zone: str | None, name: str = "the key") -> list[Calendar]:
    """Return the key's calendar in UTC, and then in its own zone, if it has one."""
    times = microseconds(held)
    found = [Calendar(key, times, None, name)]
    if zone:
        found.append(Calendar(key, times, zone, name))
    return found


def computed(name: str, values: pa.Array, tried: list[Calendar]) -> Recipe | None:
    """Return the recipe for a column that follows from the key, or None for any other."""
    if values.null_count == len(values):
        return None
    tried = tried[::-1]  # A few rows may fit both calendars, and the key's own zone is likelier.
    spelt = (calendar.spelt(name, values) for calendar in tried)
    if is_time(values.type):  # A time that the month decides in one year is another in the next.
        return next(filter(None, spelt), None)
    mapped = (calendar.mapped(values) for calendar in tried)
    return next(filter(None, spelt), None) or next(filter(None, mapped), None)


class OtherTime:
    """A column of times beside the key, whose own parts other columns may be."""

    def __init__(self, name: str, held: pa.Array, zone: str | None, recipe: Recipe) -> None:
        time = f'cast({_TIME}, "timestamp")' if pa.types.is_date(held.type) else _TIME
        self._calendars = calendars(time, held, zone, quoted(name))
        self._nulls = held.is_null()
        self._pieces = ("(", *recipe.pieces, ")")

    def part(self, name: str, values: pa.Array) -> Recipe | None:
        """Return the recipe for a part of these times, which is null just where they are."""
        present = values.drop_null()
        if not values.is_null().equals(self._nulls) or len(present) < TELLING_ROWS:
            return None
        spelt = (each.spelt(name, values) for each in reversed(self._calendars))
        found = next(filter(None, spelt), None)
        if found is None or len(present.unique()) == 1:
            return None
        pieces: list[str | pa.Array] = []
        for piece in found.pieces:
            first, *others = piece.split(_TIME) if isinstance(piece, str) else [piece]
            pieces.append(first)
            for text in others:
                pieces += [*self._pieces, text]
        return Recipe(tuple(pieces), found.note)


def days_between(values: pa.Array, times: Mapping[str, tuple[pa.Array, Recipe]]) -> Recipe | None:
    """Return the recipe for integers that count the days from the date of one time to another's.

    `times` has the held values and the recipe of the key, and of each other column of times.
    """
    if not pa.types.is_signed_integer(values.type) or len(values.drop_null().unique()) < 3:
        return None
    for first, second in permutations(list(times)[:MOST_TIMES], 2):
        earlier, start = times[first]
        later, end = times[second]
        days = pc.days_between(earlier.cast(pa.date32()), later.cast(pa.date32()))
        if days.equals(values.cast(pa.int64())):
            count = "cast(", *end.pieces, ', "date") - cast(', *start.pieces, ', "date")'
            note = f"is computed, as the days from {quoted(first)} to {quoted(second)}"
            return Recipe(("cast(", *count, f', "{values.type}")'), note)
    return None


def owner_of(times: pa.Array, table: pa.Table, key: str) -> str | None:
    """Return a column of ids to which these times belong, as a birth date does to a customer."""
    keys = microseconds(table[key].combine_chunks())
    codes = _codes(times)
    for name in table.column_names:
        ids = table[name].combine_chunks()
        if not (pa.types.is_integer(ids.type) or pa.types.is_string(ids.type)):
            continue
        rows = np.flatnonzero(ids.is_valid().to_numpy(zero_copy_only=False))
        classes = _codes(ids)[rows]
        if len(np.unique(classes)) < TELLING_ROWS or not _is_function(codes[rows], classes):
            continue
        groups = pa.table({"id": classes, "key": keys[rows]}).group_by("id")
        lives = groups.aggregate([("key", "min"), ("key", "max")])
        spans = lives["key_max"].to_numpy() - lives["key_min"].to_numpy()
        if spans.any() and np.median(spans[spans > 0]) > _LONG_LIFE * np.ptp(keys):
            return str(name)
    return None
