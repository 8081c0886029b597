"""A job that is valid but misleads gets a warning by every route, and its remedy gets none."""

import json
import random
import re
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

import presorted
from presorted.client import make_addition
from presorted.inputs.jobs.batch import read_batch, read_schedules
from presorted_worker.dataset.arrow.table import Table
from support.command import quick_cli

EXAMPLES = Path(__file__).parents[3] / "examples"
IDS = {"store": "integers(1, 4)", "product": "integers(1, 4)"}
NESTED = "per(store, per(product, uniform))"
YEAR = '"2026-01-01", "2027-01-01"'
NEW_YORK = 'timezone="America/New_York"'
DAYS = f'timestamps({YEAR}, weekly=[1, 1, 1, 1, 1, 0, 0], step="1d", {NEW_YORK})'
AGE = "per(c, integers(18, 90))"


def toml_of(*jobs, define=None, kind="job"):
    lines = ["seed = 1", "[define]"]
    lines += [f"{name} = {json.dumps(text)}" for name, text in (define or {}).items()]
    for number, job in enumerate(jobs):
        fields = {"n": 200 + number, "out": f"t{number}"} | job
        if kind == "schedule":
            fields |= {"name": f"s{number}", "cron": "@daily", "out": "{date}/" + fields["out"]}
        columns = fields.pop("with_columns", {})
        lines += [f"[[{kind}]]", *(f"{k} = {json.dumps(v)}" for k, v in fields.items())]
        lines += [f"with_columns.{k} = {json.dumps(v)}" for k, v in columns.items()]
    return "\n".join(lines)


@pytest.fixture
def read(tmp_path):
    """Return a reader of the specs of a file with these jobs, or with these schedules."""

    def specs(*jobs, define=None, kind="job"):
        (file := tmp_path / "jobs.toml").write_text(toml_of(*jobs, define=define, kind=kind))
        if kind == "job":
            return [job.spec for _, job in read_batch(file, {})]
        return [each.schedule.spec for _, each in read_schedules(file, make_addition, {}, None, {})]

    return specs


def tables_agree(specs, id_name, name):
    """Say whether each id has one value of the last column, over all the tables."""
    tables = [Table(spec).to_arrow() for spec in specs]
    rows = [row for each in tables for row in each.select([id_name, name]).to_pylist()]
    return len({(row[id_name], row[name]) for row in rows}) == len({row[id_name] for row in rows})


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"with_columns": IDS | {"x": NESTED}}, r"column 'x': per\(store, ...\) is ignored"),
        ({"distribution": DAYS}, 'step="1d" .* America/New_York change, first in March 2026'),
        ({"with_columns": {"x": f"({DAYS}) + 1"}}, "column 'x': step=\"1d\""),
        ({"out": "orders.csv"}, r"out ends in \.csv, but will be a folder of Parquet files"),
    ],
)
def test_every_route_warns_once(job, message, read, caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = [f"--with={name}={text}" for name, text in job.get("with_columns", {}).items()]
    options += [f"--{name}={value}" for name, value in job.items() if name != "with_columns"]
    commands = [["run", "--out=t", "--dry-run"], ["submit", "--out=t", "--dry-run"]]
    routes = [
        lambda: presorted.build(9, **{"out": "t"} | job),
        lambda: read(job, job | {"out": "a/" + job.get("out", "t")}),
        lambda: read(job, kind="schedule"),
        lambda: make_addition(name="s", cron="@daily", n=9, **{"out": "t"} | job),
    ]
    if "out" not in job:
        commands.append(["sample"])
        routes.append(lambda: presorted.table(9, **job))
    if "distribution" in job:
        routes.append(lambda: presorted.sample(9, **job))
    for route in routes:
        caplog.clear()
        route()
        assert len(re.findall(message, "\n".join(caplog.messages))) == 1
    for command in commands:
        assert len(re.findall(message, quick_cli(*command, "-n", 9, *options).stderr)) == 1


PARIS = 'sequence("2026-10-01", step="month", timezone="Europe/Paris")'
TIED = {"distribution": "integers(1, 3)"}


@pytest.mark.parametrize(
    ("job", "column", "mended", "message"),
    [
        (TIED, 'per(["value", 1], uniform)', "per([value, 1], uniform)", "leave the quotes out"),
        (TIED, 'previous("value")', "previous(value)", "leave the quotes out"),
        ({}, "clip(value, 5, 1.5)", "clip(value, 1.5, 5)", "every row is 1.5"),
        ({}, "reflect(value, 0, null)", "clip(value, 0, null)", r"low \+ abs"),
        ({}, 'sequence("2026-03-01T00:00+01:00", step="month")', PARIS, "from day 28"),
        (
            {"distribution": PARIS},
            'format("{value:%b}")',
            'format("{value:%b}", timezone="Europe/Paris")',
            'give format timezone="Europe/Paris"',
        ),
        ({"distribution": PARIS}, "month(value)", 'month(value, "Europe/Paris")', "day before"),
    ],
)
def test_a_column_that_misleads_is_warned_of_until_mended(job, column, mended, message, caplog):
    presorted.table(9, with_columns={"x": mended}, **job)
    assert not caplog.messages
    presorted.table(9, with_columns={"x": column}, **job)
    (warning,) = caplog.messages
    assert re.search(message, warning)


@pytest.mark.parametrize(("zone", "warnings"), [("Europe/Paris", 1), ("America/Lima", 0)])
def test_partitions_of_local_dates_are_warned_of_where_they_lag(zone, warnings, read, caplog):
    read({"n": 9, "distribution": PARIS.replace("Europe/Paris", zone), "partition_by": "month"})
    assert sum("partitions go by UTC" in each for each in caplog.messages) == warnings


def test_a_queue_warns_of_jobs_and_of_schedules(service, caplog):
    service.client.submit(9, out="a.csv")
    service.client.add_schedule("s", cron="@daily", n=9, out="{date}", distribution=DAYS)
    assert [message[:9] for message in caplog.messages] == ["out ends ", 'step="1d"']


@pytest.mark.parametrize(
    "inside",
    [
        "per(product, uniform)",
        "round(2 * per(product, uniform, seed=3), 9)",
        "per(product, uniform) + per(product, normal)",
        "per(product, uniform) + uniform",
        "per(product, uniform) + per(store, uniform)",
        'per(format("{}/{}", store, product), uniform)',
        "per([store, product], uniform)",
        "per(product, uniform) + walk(product + 1)",
        "permutation(product, 99)",
        "per(store * 10 + product, uniform)",
        "per(product + integers(0, 1e9), uniform)",
        "uniform",
    ],
)
def test_a_per_is_said_to_be_ignored_just_when_its_id_changes_no_value(inside, caplog):
    columns = IDS | {"x": f"per(store, {inside})"}
    table = presorted.table(200, seed=1, with_columns=columns).to_arrow()
    is_ignored = len(table.group_by(["product", "x"]).aggregate([])) == 3
    assert bool(caplog.messages) == is_ignored


def test_the_advice_for_a_pair_of_ids_gives_each_pair_a_value(caplog):
    presorted.table(1, with_columns=IDS | {"x": NESTED})
    advice = caplog.messages[0].partition("write ")[2].replace("...", "uniform")
    table = presorted.table(200, seed=1, with_columns=IDS | {"x": advice}).to_arrow()
    assert len(table["x"].unique()) == 9 and len(caplog.messages) == 1


def test_a_grid_of_days_is_warned_of_just_when_its_local_times_shift(caplog):
    generator, outcomes = random.Random(1), set()
    for _ in range(60):
        zone = generator.choice(["America/New_York", "Australia/Lord_Howe", "Asia/Tokyo", "UTC"])
        start, n = f"2025-{generator.randint(1, 12):02}-15", generator.choice([1, 2, 20, 90, 200])
        step = generator.choice(['"1d"', '"24h"', "86400", '"7d"', '"-1d"'])
        text = f'sequence("{start}", step={step}, each=2, tz="{zone}")'
        caplog.clear()
        times = presorted.table(n, with_columns={"t": text}).to_arrow()["t"].to_pylist()
        shifts = len({each.astimezone(ZoneInfo(zone)).time() for each in times}) > 1
        assert bool(caplog.messages) == shifts, (text, n)
        outcomes.add(shifts)
    assert outcomes == {True, False}


def test_the_advice_for_local_days_gives_calendar_dates(caplog):
    local = {"day": f'cast(value, "date", {NEW_YORK})'}
    key = DAYS.replace(' step="1d",', "")
    days = presorted.table(2000, distribution=key, seed=1, with_columns=local).to_arrow()["day"]
    assert {day.weekday() for day in days.to_pylist()} == set(range(5))
    grid = presorted.table(400, distribution='sequence("2026-01-01", "1d", timezone="UTC")')
    dates = [each.date() for each in grid.to_arrow()["value"].to_pylist()]
    assert {later - earlier for earlier, later in pairwise(dates)} == {timedelta(1)}
    assert not caplog.messages


@pytest.mark.parametrize(
    ("key", "zone", "is_warned"),
    [
        ('timestamps("{date-7}", "{date}", step="1d")', "Europe/Paris", True),
        ('sequence("{date}", step="1d")', "Europe/Paris", True),
        ('sequence("{date}", step="1d", each=9)', "Europe/Paris", False),
        ('sequence("{date}", step="1d", timezone="UTC")', "Europe/Paris", False),
        ('sequence("{date}", step="1h")', "Europe/Paris", False),
        ('sequence("{date}", step="1d")', "Asia/Tokyo", False),
        (f'timestamps({YEAR}, step="1d")', "Europe/Paris", False),
    ],
)
def test_a_moving_grid_is_in_the_zone_of_its_schedule(key, zone, is_warned, caplog):
    make_addition(name="s", cron="@daily", out="{date}", n=9, distribution=key, timezone=zone)
    assert bool(caplog.messages) == is_warned


def test_a_zone_is_warned_of_after_a_job_with_the_same_times_in_utc(read, caplog):
    in_utc = {"distribution": 'sequence("2026-01-01T05:00Z", step="1d")'}
    read(in_utc, {"distribution": f'sequence("2026-01-01", step="1d", {NEW_YORK})'})
    (warning,) = caplog.messages
    assert "jobs.toml, line 7: step=" in warning


@pytest.mark.parametrize("out", ["orders", "orders.parquet", "v1.2", "a.csv/orders", "csv"])
def test_the_name_of_a_folder_gets_no_warning(out, read, caplog):
    read({"out": out})
    assert not caplog.messages


def _with_age(text, **fields):
    return {"with_columns": {"c": "integers(1, 20)", "age": text}, **fields}


@pytest.mark.parametrize(
    "jobs",
    [
        (_with_age(AGE), _with_age(AGE)),
        (_with_age(AGE, seed=1), _with_age(AGE, seed=2)),
        (_with_age(AGE, seed=1), _with_age(AGE, seed=1)),
        (_with_age("shared"), _with_age(AGE)),
        (_with_age("shared"), _with_age("shared")),
        (_with_age(f"1 + {AGE}"), _with_age(f"{AGE} + 1")),
        (_with_age(f"{AGE[:-1]}, seed=1)"),) * 2,
    ],
)
def test_a_per_in_two_jobs_is_warned_of_just_when_they_disagree(jobs, read, caplog):
    agree = tables_agree(read(*jobs, define={"shared": AGE}), "c", "age")
    assert len(caplog.messages) == (not agree)
    assert agree or re.search(r"on line 4, .* under \[define\]", caplog.messages[0])


def test_a_per_is_compared_between_schedules_and_under_a_longer_name(read, caplog):
    longer = {"with_columns": {"c": "integers(1, 20)", "customer_age": AGE}}
    read(_with_age(AGE), longer, kind="schedule")
    (warning,) = caplog.messages
    assert "column 'customer_age': per(c, ...) gives an id another value" in warning


def test_pers_that_are_plainly_meant_to_differ_get_no_warning(read, caplog):
    read(_with_age(AGE, seed=1, n=9), _with_age(AGE, seed=2, n=9))
    read(_with_age(f"{AGE[:-1]}, seed=1)"), _with_age(f"{AGE[:-1]}, seed=2)"))
    read(_with_age(AGE), {"with_columns": {"c": "integers(1, 20)", "weight": AGE}})
    assert not caplog.messages


@pytest.mark.parametrize("kind", ["job", "schedule"])
@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"size": "size"},
        {"size": "hidden(size)"},
        {"size": "integers(1, 4)"},
        {"noise": "noise"},
        {"markup": "markup"},
        {"markup": "3"},
        {"unused": "normal"},
    ],
)
def test_a_column_in_a_definitions_place_is_warned_of_just_when_tables_disagree(
    columns, kind, read, caplog
):
    define = {"c": "integers(1, 20)", "size": "per(c, integers(1, 4))", "noise": "uniform"}
    define |= {"markup": 2, "unused": 1, "price": "per(c, markup * size + noise)"}
    jobs = [{"with_columns": {"c": "c"} | each | {"price": "price"}} for each in ({}, columns)]
    agree = tables_agree(read(*jobs, define=define, kind=kind), "c", "price")
    assert len(caplog.messages) == (not agree)
    assert agree or f"'price' uses {next(iter(columns))!r}, which is here" in caplog.messages[0]


def test_a_long_file_gives_only_its_first_warnings(read, caplog):
    read(*({"with_columns": IDS | {f"x{number}": NESTED}} for number in range(12)))
    assert len(caplog.messages) == 11 and "more warnings than these 10" in caplog.messages[-1]


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.name)
def test_no_example_gets_a_warning(file, caplog):
    if "[[schedule]]" in file.read_text():
        assert read_schedules(file, make_addition, {}, None, {})
    else:
        assert read_batch(file, {})
    assert not caplog.messages


@pytest.mark.parametrize(
    ("form", "warns"),
    [
        (f'timestamps({YEAR}, step="day")', True),
        (f"timestamps({YEAR}, daily=[1, 2])", True),
        ('sequence("2026-01-01", step="month")', True),
        (f'timestamps({YEAR}, step="day", timezone="UTC")', False),
        (f'timestamps({YEAR}, step="day", timezone="America/New_York")', False),
        (f'timestamps({YEAR}, step="1h")', False),
        ('timestamps("{date-7}", "{date}", step="day")', False),
    ],
)
def test_a_fixed_calendar_does_not_take_the_zone_of_its_schedule(form, warns):
    for job in ({"distribution": form}, {"with_columns": {"x": f"({form}) + 1"}}):
        for zone in ("America/New_York", "UTC"):
            found = []
            make_addition(
                name="s", cron="@daily", n=9, out="{date}", timezone=zone, warn=found.append, **job
            )
            assert ["does not reach" in each for each in found] == [True] * (
                warns and zone != "UTC"
            )


@pytest.mark.parametrize("call", ["walk(c{})", "permutation(c, 9{})", "2 * walk(c, step=2{})"])
def test_a_seeded_call_that_two_jobs_spell_out_is_unshared(call, read, caplog):
    for seed, define in (("", None), (", seed=1", None), ("", {"shared": call.format("")})):
        caplog.clear()
        columns = {"c": "integers(0, 9)", "x": "shared" if define else call.format(seed)}
        specs = read(*[{"with_columns": columns}] * 2, define=define)
        is_shared = bool(seed or define)
        assert tables_agree(specs, "c", "x") == is_shared
        assert ("each job seeds its own" in caplog.text) != is_shared


def test_python_is_not_told_of_flags(tmp_path, service):
    (file := tmp_path / "jobs.csv").write_bytes(b"out,n\ncaf\xe9,5\n")
    for call in (presorted.load, service.client.submit_file):
        with pytest.raises(presorted.InputError, match=r"save the file as UTF-8$"):
            call(file)
    service.client.submit(6, out="a")
    file.write_text("out,n\na,5\n")
    with pytest.raises(presorted.InputError, match=r"give overwrite=True$"):
        service.client.submit_file(file)


@pytest.mark.parametrize(
    ("word", "advice"),
    [
        ('--with=x=walk(value, step="day")', 'write "1d"'),
        ('--with=x=walk(value, step="Week")', 'write "7d"'),
        ('--with=x=walk(value, step="month")', "count days"),
        ('--with=x=running_sum("1h")', "running_sum(amount)"),
        ("--descending", "--order descending"),
    ],
)
def test_a_likely_slip_is_told_what_to_write(word, advice):
    assert advice in quick_cli("sample", "-n", 3, word, code=2).stderr


@pytest.mark.parametrize(
    ("form", "are_equal"),
    [
        ("per(id, uniform + walk(value * 9), seed=1)", True),
        ("round(walk(value * 9, seed=1), 2)", True),
        ("per(id, uniform)", False),
        ("walk(value * 9, seed=1) + normal", False),
        ("per(id, uniform, seed=1) + walk(value * 9)", False),
    ],
)
def test_two_columns_are_said_to_be_equal_just_when_they_are(form, are_equal, notes):
    columns = {"id": "integers(0, 9)", "a": form, "b": form}
    rows = presorted.table(99, seed=1, with_columns=columns).to_arrow()
    assert rows["a"].equals(rows["b"]) == are_equal
    assert ("'a' and 'b' are equal in every row" in notes.text) == are_equal


@pytest.mark.parametrize(
    ("fee", "is_warned_of"),
    [
        ("hidden(when(amount < 0, 0.35, 0))", True),
        ("case(floor(value * 2), [0.1, 0.2])", True),
        ('cast(when(amount < 0, 0.35, 0), "decimal(3, 2)")', False),
        ("uniform", False),
    ],
)
def test_a_choice_of_constants_that_makes_money_inexact_is_warned_of(fee, is_warned_of, notes):
    columns = {"amount": 'cast(normal, "decimal(9, 2)")', "fee": fee, "net": "amount - fee"}
    presorted.table(9, seed=1, with_columns=columns)
    assert ("fee is a float, so the result is too" in notes.text) == is_warned_of
