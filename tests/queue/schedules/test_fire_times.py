"""When a schedule fires, and the name and the window of each run. None of this needs Redis."""

import json
import random
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from presorted_worker.queue.schedules.schedule import Schedule
from support.schedules import at, schedule


def fires(each, start, count):
    times = [at(start)]
    for _ in range(count):
        times.append(each.times.next_after(times[-1]))
    return [f"{datetime.fromtimestamp(time, UTC):%d %H:%M}" for time in times[1:]]


def test_a_daily_run_in_the_hour_that_spring_skips_happens_at_the_jump():
    assert fires(schedule("30 2 * * *"), "2027-03-27", 3) == ["27 01:30", "28 01:00", "29 00:30"]


def test_a_daily_run_in_the_hour_that_autumn_repeats_happens_once():
    daily = schedule("30 2 * * *")
    assert fires(daily, "2027-10-30", 3) == ["30 00:30", "31 00:30", "01 01:30"]
    assert fires(daily, "2027-10-31T01:10", 1) == ["01 01:30"]  # asked during the second pass


def test_an_hourly_run_misses_no_hour_in_autumn_and_each_has_its_own_name():
    hourly = schedule("0 * * * *")
    assert fires(hourly, "2027-10-30T23:30", 3) == ["31 00:00", "31 01:00", "31 02:00"]
    names = [hourly.output(at(f"2027-10-31T0{hour}:00")) for hour in range(3)]
    assert names == [f"keys/2027-10-31T{time}" for time in ("0200", "0200b", "0300")]


def test_day_and_weekday_are_alternatives_as_in_standard_cron():
    either = schedule("0 0 13 * fri", "UTC")
    assert fires(either, "2027-01-02", 3) == ["08 00:00", "13 00:00", "15 00:00"]


def test_missed_runs_come_to_the_latest_one():
    due, now = at("2027-01-01"), at("2027-06-20T10:00:30")
    assert schedule("* * * * *", "UTC").times.latest(due, now) == at("2027-06-20T10:00")
    assert schedule("@monthly", "UTC").times.latest(due, now) == at("2027-06-01")
    assert schedule("@yearly", "UTC").times.latest(due, now) == due


@pytest.mark.parametrize("cron", ["30 2 * * *", "*/20 1-3 * * *", "0 * * * sun", "*/7 * 1 3,10 *"])
def test_the_fire_time_before_any_moment_is_the_one_that_the_clock_fired_at(cron):
    times, draw = schedule(cron).times, random.Random(cron)
    pairs = list(pairwise(times.between(at("2027-01-01"), at("2028-01-01"))))
    changes = [
        pair
        for pair in pairs
        for day in ("03-28", "10-31")
        if abs(pair[0] - at(f"2027-{day}")) < 1e5
    ]
    longest = max(pairs, key=lambda pair: pair[1] - pair[0])
    for before, after in [longest, *changes, *draw.sample(pairs, 20)]:
        for moment in (before + 1, draw.uniform(before + 1, after), after):
            assert times.last_before(moment) == before


def test_a_schedule_that_fires_once_in_decades_is_followed_to_the_end_of_the_calendar():
    assert len(list(schedule("0 0 * 2 1#5").times.fires(at("9900-01-01")))) == 4


def test_two_times_in_the_hour_that_spring_skips_come_to_one_run():
    times = schedule("0,30 2 * * *").times.between(at("2027-03-28"), at("2027-03-29"))
    assert list(times) == [at("2027-03-28T01:00")]


@pytest.mark.parametrize(
    ("weekdays", "days"),
    [
        ("fri-sun", "Fri Sat Sun"),
        ("5-0", "Fri Sat Sun"),
        ("SAT-Mon,wed", "Mon Wed Sat Sun"),
        ("thu-mon/2", "Mon Thu Sat"),
        ("7-1", "Mon Sun"),
        ("sun-sun", "Sun"),
    ],
)
def test_a_range_of_weekdays_may_run_past_saturday(weekdays, days):
    week = schedule(f"1 0 * * {weekdays}", "UTC").times.between(at("2027-01-04"), at("2027-01-11"))
    assert " ".join(f"{datetime.fromtimestamp(fire, UTC):%a}" for fire in week) == days


@pytest.mark.parametrize(
    ("cron", "meaning"),
    [
        ("*/90 * * * *", "0 * * * *"),
        ("0 */36 * * *", "0 0 * * *"),
        ("0 0 */45 * *", "0 0 1 * *"),
        ("0 0 1 2/18 *", "0 0 1 2 *"),
        ("5,10-59/120 3 * * *", "5,10 3 * * *"),
    ],
)
def test_a_step_that_is_never_taken_is_explained_by_what_really_fires(cron, meaning):
    assert f"it means '{meaning}'" in schedule(cron).times.step_warning
    assert fires(schedule(cron), "2027-01-01", 5) == fires(schedule(meaning), "2027-01-01", 5)


@pytest.mark.parametrize("cron", ["*/60 * * * *", "*/45 * * * *", "0 */24 * * *", "0 0 1 */12 *"])
def test_a_step_within_its_field_is_standard_cron(cron):
    assert schedule(cron).times.step_warning is None


def window(form):
    return tuple(datetime.fromisoformat(form.parameters[key]) for key in ("start", "end"))


@pytest.mark.parametrize(
    ("zone", "changes"),
    [
        ("Europe/Paris", ["2027-03-28", "2027-10-31"]),
        ("America/Santiago", ["2027-04-04", "2027-09-05"]),  # at midnight
        ("Australia/Lord_Howe", ["2027-04-04", "2027-10-03"]),  # by half an hour
    ],
)
@pytest.mark.parametrize(
    ("cron", "bounds"),
    [
        ("30 2 * * *", '"{date-1}", "{date}"'),
        ("0 0 * * *", '"{date-1}T02:30", "{date}T02:30"'),
        ("0 0 * * mon", '"{date}", "{date+7}"'),
        ("0,30 2 * * *", '"{previous}", "{at}"'),
        ("0 * * * sat,sun", '"{previous}", "{at}"'),
    ],
)
def test_windows_have_no_gap_or_overlap_across_clock_changes(cron, bounds, zone, changes):
    each = schedule(cron, zone, distribution=f"timestamps({bounds})")
    for change in map(at, changes):
        times = each.times.between(change - 9 * 86_400, change + 9 * 86_400)
        windows = [window(each.run(fire).request.spec.distribution) for fire in times]
        assert all(before[1] == after[0] for before, after in pairwise(windows))
        first, last = windows[0][0], windows[-1][1]
        assert len({end.astimezone(each.times.zone).utcoffset() for end in (first, last)}) == 2


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        ("", ("2027-03-27T23:00Z", "2027-03-28T22:00Z")),
        (', timezone="UTC"', ("2027-03-28T00:00Z", "2027-03-29T00:00Z")),
        (', timezone="Asia/Tokyo"', ("2027-03-27T15:00Z", "2027-03-28T15:00Z")),
    ],
)
def test_a_day_is_that_of_the_schedules_zone_unless_the_form_has_its_own(zone, expected):
    form = f'timestamps("{{date-1}}", "{{date}}"{zone})'
    each = schedule("30 0 * * *", with_columns={"seen": f"nullable({form}, 0.5)"}, out="{date-1}")
    request = Schedule.from_json(each.to_json()).run(at("2027-03-28T22:30")).request
    (column,) = request.spec.with_columns
    assert window(column.form.children[0]) == tuple(map(datetime.fromisoformat, expected))
    assert request.out == "2027-03-28"


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago", "Europe/Paris"])
@pytest.mark.parametrize(
    "out",
    [
        "{name}/{utc}",
        "a.b/d={date-40}/{hour}",
        "{year}/{month}/{day}/x",
        "{month}-{year}",
        "{year}",
        "{previous.utc}",
        "{previous.date-3}/{hour}",
        "{previous.year}-{previous.month}",
        "{year}-{previous.month}",
    ],
)
def test_a_name_leads_back_to_its_fire_time(out, zone):
    each = schedule("0 0,2,23 * * *", zone, out)
    for start in ("2027-10-30", "2028-12-30"):
        for fire in each.times.between(at(start), at(start) + 3 * 86_400):
            first, last = each.span(each.output(fire))
            assert first <= fire < last


def test_only_what_release_1_could_fire_rightly_is_offered_to_it():
    plain = schedule("@daily", out="{date}")
    assert plain.level == 1
    fields = {"format", "name", "cron", "timezone", "spec", "out", "overwrite"}
    assert set(json.loads(plain.to_json())) == fields
    newer = [
        schedule("@daily", keep=3),
        schedule("@daily", out="{date-1}"),
        schedule("0 0 * * fri-sun"),
        schedule("@daily", distribution='timestamps("{previous}", "{at}")'),
        schedule("@daily", compression="snappy"),
    ]
    assert [each.level for each in newer] == [2] * 5
