"""Steps of the calendar, the time functions and lengths of time agree with `zoneinfo`."""

import calendar
from bisect import bisect_right
from datetime import UTC, date, datetime, timedelta

import pyarrow.parquet as pq
import pytest

import presorted
from presorted.job_warnings import job_warnings
from presorted_worker.dataset.parquet.footer import basis_of
from presorted_worker.spec.columns import Column
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.expressions.parsing import parse_column
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import zone
from support.columns import JANUARY, cells, table

UNITS = ["day", "week", "month", "quarter", "year"]
MONTHS = {"month": 1, "quarter": 3, "year": 12}
# Each zone, with a moment at which its clocks change.
CHANGES = [
    ("America/New_York", "2024-03-10T07:00Z"),
    ("America/New_York", "1968-10-27T06:00Z"),
    ("America/Sao_Paulo", "2018-11-04T03:00Z"),  # Midnight is skipped.
    ("America/Havana", "2020-11-01T05:00Z"),  # Midnight comes twice.
    ("America/Asuncion", "2017-10-01T04:00Z"),  # A quarter's midnight is skipped.
    ("America/St_Johns", "2006-10-29T02:31Z"),  # The date goes back.
    ("Australia/Lord_Howe", "2026-04-04T15:00Z"),
    ("Australia/Lord_Howe", "2026-10-03T15:30Z"),
    ("Pacific/Chatham", "2026-09-26T14:00Z"),
    ("Pacific/Apia", "2011-12-30T10:00Z"),  # A whole day is skipped.
    ("Europe/Paris", "1911-03-10T23:50:39Z"),
    ("UTC", "1900-03-01T00:00Z"),
]
PARIS = 'timestamps("1967-11-01", "1977-01-01", step="month", timezone="Europe/Paris")'


def _keys(n, form, **options):
    return table(n, {}, form, **options).to_arrow()["value"].to_pylist()


def _grid(start, unit, name, count):
    points = []
    for step in range(count + 1):
        if unit in MONTHS:
            year, month = divmod(12 * start.year + start.month - 1 + step * MONTHS[unit], 12)
            day = min(start.day, calendar.monthrange(year, month + 1)[1])
            wall = start.replace(year=year, month=month + 1, day=day)
        else:
            wall = start + timedelta(days=step * (7 if unit == "week" else 1))
        points.append(wall.replace(tzinfo=zone(name)).astimezone(UTC))
    return sorted(set(points))[:count]


@pytest.mark.parametrize("unit", UNITS)
def test_a_sequence_keeps_its_time_on_the_clock(unit):
    for name, change in CHANGES:
        day = datetime.fromisoformat(change[:10])
        starts = [day - timedelta(days=14, hours=-2.5), datetime(day.year - 1, 12, 31)]
        if name != "Pacific/Apia":
            starts.append(day)
        for start in starts:
            form = f'sequence("{start}", step="{unit}", each=2, timezone="{name}")'
            expected = [point for point in _grid(start, unit, name, 20) for _ in range(2)]
            assert _keys(40, form) == expected, form
    assert cells(form, 40).to_pylist() == expected
    assert _keys(40, form, order="descending", ranks=(3, 9)) == expected[::-1][3:9]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("shape", ["", ", ramp=[1, 3]"])
def test_timestamps_are_those_without_a_step_floored_to_the_calendar(unit, shape):
    window = f'"1967-01-31", "1970-03-05", timezone="America/New_York"{shape}'
    grid = _grid(datetime(1967, 1, 31), unit, "America/New_York", 1200)

    def floored(times):
        return [grid[bisect_right(grid, time) - 1] for time in times]

    plain = f"timestamps({window})"
    stepped = f'timestamps({window}, step="{unit}")'
    job = {"ranks": (65_000, 66_000)}
    assert _keys(100_000, stepped, **job) == floored(_keys(100_000, plain, **job))
    assert _keys(500, stepped) == floored(_keys(500, plain))
    assert cells(stepped).to_pylist() == floored(cells(plain).to_pylist())


def test_steps_of_the_calendar_are_truncated_and_mixed_whole():
    grid = _grid(datetime(1967, 11, 1), "month", "Europe/Paris", 110)
    assert set(_keys(500, f'truncate({PARIS}, "1968-01-15", "1968-04-15")')) == set(grid[3:6])
    other = 'timestamps("1970-01-01", "1972-01-01", step="year")'
    years = {datetime(year, 1, 1, tzinfo=UTC) for year in (1970, 1971)}
    assert set(_keys(5000, f"mixture([{PARIS}, {other}])")) == {*grid, *years}


def _period(time, unit, name):
    local = time.astimezone(zone(name))
    if unit in MONTHS:
        return local.year, (local.month - 1) // MONTHS[unit]
    return local.isocalendar()[: 3 if unit == "day" else 2]


@pytest.mark.parametrize(("name", "change"), CHANGES)
def test_the_time_functions_agree_with_zoneinfo(name, change):
    pattern = "%Y %y %j %b %B %a %A %d %H:%M:%S.%f %z %%z"
    columns = {
        "t": f'cast("{change}", "timestamp") + sequence(-60) * choice([599.5, 600, 90000])',
        "number": f'dayofyear(t, timezone="{name}")',
        "text": f'format("{{t:{pattern}}} {{t}}", timezone="{name}")',
        **{f"_{unit}": f'date_trunc("{unit}", t, "{name}")' for unit in ("hour", *UNITS)},
    }
    tick = timedelta(microseconds=1)
    for row in table(120, columns).to_arrow().to_pylist():
        time = row["t"]
        local = time.astimezone(zone(name))
        assert row["number"] == local.timetuple().tm_yday
        assert row["text"] == f"{local:{pattern}} {local.isoformat(timespec='microseconds')}"
        for unit in UNITS:
            start = row[f"_{unit}"]
            assert start <= time
            assert _period(start - tick, unit, name) < _period(start, unit, name)
            assert _period(start, unit, name) == _period(time, unit, name)
        hour = local.replace(minute=0, second=0, microsecond=0)
        starts = [hour.replace(fold=fold).astimezone(UTC) for fold in (0, 1)]
        shown = [each for each in starts if each.astimezone(zone(name)) == hour and each <= time]
        assert row["_hour"] == max(shown, default=datetime.fromisoformat(change))


@pytest.mark.slow
@pytest.mark.parametrize(
    "key", [PARIS, 'sequence("1967-11-01", step="month", each=200, timezone="Europe/Paris")']
)
@pytest.mark.parametrize(
    "part", [{}, {"between": ("1969-03-10", "1976-07-20")}, {"ranks": (1234, 9876)}]
)
def test_a_key_of_the_calendar_is_partitioned_sliced_verified_and_plotted(key, part, tmp_path):
    out = tmp_path / "t"
    presorted.build(20_000, distribution=key, seed=1, out=out, partition_by="year", **part)
    expected = _keys(20_000, key)[slice(*part.get("ranks", [None]))]
    if "between" in part:
        low, high = (datetime.fromisoformat(f"{each}T00:00Z") for each in part["between"])
        expected = [time for time in expected if low <= time < high]
    found = []
    for file in sorted(out.glob("*/*.parquet")):
        times = pq.ParquetFile(file).read()["value"].to_pylist()
        assert {f"year={time.year}" for time in times} == {file.parent.name}
        found += times
    assert found == expected
    checked = presorted.verify(out, regenerate=True)
    assert checked.ok
    assert checked.fit["chi_square" if key == PARIS else "exact"].verdict == "ok"
    presorted.plot(out, out=tmp_path / "t.png")
    assert (tmp_path / "t.png").stat().st_size > 10_000


def _spec(key=JANUARY, **columns):
    earlier = ["value", *columns]
    parsed = tuple(Column(name, parse_column(text, earlier)) for name, text in columns.items())
    return Spec(n=400, seed=1, distribution=parse_distribution(key), with_columns=parsed)


@pytest.mark.parametrize("form", ['sequence("{date}"', 'timestamps("{date}", "{date+9}"'])
def test_a_schedule_gives_its_zone_to_the_steps(form):
    template = parse_distribution(f'{form}, step="Day")')
    days = {"date": "2026-03-25", "date+9": "2026-04-03"}
    filled = str(template.filled(days.get, "Europe/Paris"))
    grid = _grid(datetime(2026, 3, 25), "day", "Europe/Paris", 9)
    assert sorted(set(_keys(300, filled)))[:9] == grid
    assert template.level == 4
    assert list(basis_of(_spec(filled)).zones) == ["Europe/Paris"]


def test_days_of_24_hours_get_the_advice_to_step_by_the_calendar():
    form = 'sequence("2026-01-01", step="{}", timezone="Europe/Paris")'
    (warning,) = job_warnings(_spec(form.format("1 day")))
    assert warning.endswith('write step="day"')
    assert not list(job_warnings(_spec(form.format("day"))))


@pytest.mark.parametrize(
    ("text", "stored", "level"),
    [
        ('value + "3 days"', 'value + "3d"', 3),
        ('value - "90 Minutes"', 'value - "90min"', 3),
        ('value + "1.5 h"', 'value + "1.5 h"', 3),
        ('key(plus="1w")', 'key(plus="7d")', 3),
        ('value + 2 * "1w"', 'value + 2 * "7d"', 4),
        ('year(d + "3d")', None, 4),
        ('(d - "1d") < null', 'd - "1d" < null', 4),
        ('d - "2026-W05-1"', None, 3),
        ('format("{:%b}", d)', None, 4),
        ('format("{:%%b %Y}", d)', None, 3),
        ('format("{}", value, tz="asia/tokyo")', 'format("{}", value, timezone="Asia/Tokyo")', 4),
        ("clip(1 + normal(), max=2)", "clip(1 + normal(loc=0.0, scale=1.0), null, 2)", 4),
    ],
)
def test_only_what_an_earlier_release_cannot_read_is_level_4(text, stored, level):
    spec = _spec(d='cast(value, "date")', z=text)
    assert str(spec.with_columns[1].form) == (stored or text)
    assert (spec.level, spec.format) == (level, level)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ('d + "2 days"', date(2024, 3, 1)),
        ('"1w" + d', date(2024, 3, 6)),
        ('d - 2 * "1w" * k', date(2024, 1, 17)),
        ('d + "48 hours" * k', date(2024, 3, 5)),
        ('cast(d, "timestamp") + "1 hour" * k / 2', datetime(2024, 2, 28, 1, 30, tzinfo=UTC)),
        ('k * "100 milliseconds"', 0.3),
        ('date_trunc("week", d)', date(2024, 2, 26)),
    ],
)
def test_a_length_is_multiplied_and_added_to_a_date(text, value):
    columns = {"d": 'cast("2024-02-28", "date")', "k": 3, "z": text}
    assert table(1, columns).to_arrow()["z"].to_pylist() == [value]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('d + "36h"', "only a whole number of days"),
        ('d + uniform * "1d"', "only a whole number of days"),
        ('d + nullable(2 * "1d", 0.5)', "a whole number of days"),
        ('value + "1 month"', "months and years vary in length"),
        ('"1d" * "1d"', "cannot be multiplied"),
        ('sequence("2026-01-01", step="monthly")', 'or one of "day", "week"'),
        ('sequence(1, step="day")', "needs a start that is a time"),
        ('sequence("9999-01-01", step="quarter")', "beyond the years 1 to 9999"),
        ('sequence("9999-12-31", step="year")', "beyond the years 1 to 9999"),
        ('date_trunc(value, "day")', "unit comes first"),
        ('date_trunc("hour", d)', "a timestamp for its hour"),
        ('format("{d:%z}")', "no time of day"),
        ('format("{d}", timezone="UTC")', "a timestamp to go with a timezone"),
    ],
)
def test_what_has_no_meaning_is_refused(text, message):
    with pytest.raises(presorted.InputError, match=message):
        table(5, {"d": 'cast(value, "date")', "z": text}).to_arrow()
