"""A schedule follows the package's zone rules, and still knows the runs that others have made."""

import random
import zoneinfo
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from importlib.resources import files

import pytest

import presorted
from presorted_worker.queue.schedules.cron import other_rules
from presorted_worker.queue.schedules.own_runs import OwnRuns
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.spec.times import zone
from support.command import until
from support.outputs import listing
from support.schedules import at, backfill, fall_due, run_seed, schedule

# Mexico City gave up summer time after 2022. Outdated rules go on with it, as Chicago does in July.
MEXICO, OUTDATED = "America/Mexico_City", "America/Chicago"


@pytest.fixture
def host_zones(tmp_path):
    """Give the host zone files of its own: each name gets the rules of the zone that it maps to."""

    def install(names):
        for name, source in names.items():
            (file := tmp_path / "zones" / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(files("tzdata").joinpath(f"zoneinfo/{source}").read_bytes())
        zoneinfo.reset_tzpath([tmp_path / "zones"])
        zoneinfo.ZoneInfo.clear_cache()

    yield install
    zoneinfo.reset_tzpath()
    zoneinfo.ZoneInfo.clear_cache()


def recognised(each, run):
    out = run.request.out
    found = OwnRuns(each.to_json()).within(each.template.span(out), out, run.request.spec)
    return found and found.fire


@pytest.mark.parametrize("name", [MEXICO, MEXICO.lower(), MEXICO.upper(), f"posix/{MEXICO}"])
def test_fire_times_follow_the_package_whatever_the_host_has(host_zones, name):
    host_zones({MEXICO: OUTDATED, f"posix/{MEXICO}": OUTDATED})
    stored = schedule("30 2 * * *", MEXICO).to_json()
    each = Schedule.from_json(stored.replace(MEXICO, name))
    assert each.times.next_after(at("2024-07-01")) == at("2024-07-01T08:30")
    assert (each.to_json(), each.zone_warning) == (stored, None)


def test_a_zone_that_only_the_host_has_still_fires_and_is_warned_of(host_zones, service, caplog):
    host_zones({"localtime": "Asia/Tokyo"})
    added = service.client.add_schedule("s", 10, cron="@daily", timezone="localtime", out="{date}")
    assert added.next_run.endswith("T15:00:00Z")
    assert "differs from host to host" in caplog.messages[0]
    moving = {"distribution": 'timestamps("{date-1}", "{date}")', "timezone": "localtime"}
    with pytest.raises(presorted.InputError, match="a moving window needs one set of rules"):
        service.client.add_schedule("moving", 10, cron="@daily", out="{date}", **moving)
    each = schedule("@daily", "localtime")
    elsewhere = each.run(at("2026-01-01T18:15"), zone("Asia/Kathmandu"))
    assert recognised(each, elsewhere) == elsewhere.fire


@pytest.mark.parametrize(
    ("name", "outdated", "year"),
    [
        ("America/Whitehorse", "America/Los_Angeles", 2022),  # it stayed on summer time
        ("Europe/Istanbul", "Europe/Athens", 2018),
        ("Asia/Almaty", "Asia/Dhaka", 2025),  # it moved by an hour for good
    ],
)
def test_runs_of_outdated_rules_are_known_on_a_host_that_lacks_them(
    host_zones, name, outdated, year
):
    host_zones({})
    rules, draw, moved = zone(outdated), random.Random(name), 0
    days = [at(f"{year}-01-01") + 86_400 * day for day in range(365)]
    offsets = {day: datetime.fromtimestamp(day, rules).utcoffset() for day in days}
    changes = [day for day in days[:-1] if offsets[day] != offsets[day + 86_400]]
    for day in changes * 6 + draw.sample(days, 20):
        cron = draw.choice(["30 2 * * *", "30 3 * * *", "@daily", "15 */6 * * *"])
        out = draw.choice(["{date}T{time}", "{utc}", "{year}/{month}/{day}/{hour}", "d={date-1}"])
        window = draw.choice(['"{date-1}", "{date}"', '"{previous}", "{at}"'])
        each = schedule(cron, name, out, distribution=f"timestamps({window})")
        run = each.run(replace(each.times, rules=rules).next_after(day), rules)
        moved += each.times.next_after(run.fire - 1) != run.fire
        assert recognised(each, run) == run.fire, (cron, out, run)
        assert not recognised(each.with_seed(2), run)
        assert not recognised(replace(each, spec=replace(each.spec, n=11)), run)
    assert moved > 4


def test_runs_of_the_hosts_own_rules_are_known_even_if_the_package_never_had_them(host_zones):
    host_zones({"Asia/Tokyo": "Australia/Darwin"})
    each = schedule("@daily", "Asia/Tokyo")
    run = each.run(at("2026-01-01T14:30"), zone("Australia/Darwin"))
    assert recognised(each, run) == run.fire
    host_zones({"Asia/Tokyo": "Asia/Tokyo"})
    assert not recognised(each, run)


def test_a_window_that_an_older_package_placed_is_known_and_another_window_is_not():
    def with_window(start, zone_name):
        form = f'timestamps("{{{start}}}", "{{date}}", timezone="{zone_name}")'
        return schedule("@daily", "UTC", distribution=form)

    each, fire = with_window("date-1", MEXICO), at("2024-07-01")
    assert recognised(each, with_window("date-1", OUTDATED).run(fire)) == fire
    assert not recognised(each, with_window("date-2", MEXICO).run(fire))
    assert not recognised(each, with_window("date-1", "America/New_York").run(fire))


@pytest.mark.parametrize("name", ["UTC", "Europe/Paris", "America/New_York", "Australia/Sydney"])
def test_where_the_rules_never_changed_a_run_of_another_hour_is_a_strangers(host_zones, name):
    host_zones({})
    assert not any(other_rules(name, at("2024-01-01") + 86_400 * day) for day in range(366))
    each = schedule("30 2 * * *", name, "{date}")
    for hours in range(-12, 13):
        rules = timezone(timedelta(hours=hours))
        run = each.run(at("2024-07-01T02:30") - 3600 * hours, rules)
        assert bool(recognised(each, run)) == (each.times.next_after(run.fire - 1) == run.fire)


def test_a_stored_due_time_of_other_rules_gives_one_run_at_the_right_time(service):
    client, now = service.client, service.server.redis.time()[0] // 60 * 60
    for name, fire in {"past": now - 7200, "coming": now + 1800}.items():
        moment = datetime.fromtimestamp(fire, zone(MEXICO))
        client.add_schedule(name, 10, cron=f"{moment:%M %H} * * *", timezone=MEXICO, out="{utc}")
    fall_due(service, "past", now - 3600)
    fall_due(service, "coming", now - 1800)
    service.worker(0)
    (job,) = until(client.jobs)
    assert (job.schedule, datetime.fromisoformat(job.fire_time).timestamp()) == ("past", now - 7200)
    coming = client.schedules()[0]
    assert datetime.fromisoformat(coming.next_run).timestamp() == now + 1800
    assert (coming.last_run, coming.note) == (None, None)


@pytest.mark.slow
def test_a_run_of_other_rules_is_mended_by_a_backfill_and_removed_by_keep(service):
    client, old = service.client, service.root / "k/2024-07-02"
    form = 'timestamps("{previous}", "{at}")'
    add = {"cron": "30 2 * * *", "timezone": MEXICO, "out": "k/{date}", "keep": 2}
    client.add_schedule("s", 10, seed=7, distribution=form, rows_per_file=5, **add)
    seed = run_seed(7, "2024-07-02T07:30:00Z")
    window = form.format(previous="2024-07-01T07:30Z", at="2024-07-02T07:30Z")
    presorted.build(10, seed=seed, distribution=window, rows_per_file=5, out=old, threads=1)
    content = (old / "part-000001.parquet").read_bytes()
    (old / "part-000001.parquet").unlink()
    service.worker(1)
    (run,) = backfill(client, "s", at="2024-07-02T02:30")
    assert (run.seed, (old / "part-000001.parquet").read_bytes()) == (seed, content)
    backfill(client, "s", start="2024-07-03", end="2024-07-05")
    assert listing(service.root / "k") == ["2024-07-03", "2024-07-04"]
    assert client.job(run.id).status().removed
