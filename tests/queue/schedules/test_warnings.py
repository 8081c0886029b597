"""Adding a schedule warns of what would make its table wrong, and only of that."""

import pytest

import presorted

NIGHTLY = {"name": "s", "n": 10, "cron": "30 2 * * *", "out": "e/date={date-1}", "column": "ts"}
WINDOW = 'timestamps("{date-1}", "{date}")'
WEEKLY = 'timestamps("{date-%d}", "{date}", weekly=[5, 5, 5, 5, 5, 1, 1])'
PARIS = {"cron": "@hourly", "timezone": "Europe/Paris"}


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({}, None),
        ({"with_columns": {"id": "sequence(1)"}}, "--between"),
        ({"with_columns": {"id": 'format("o{}", sequence(1) + 5)'}}, "--between"),
        ({"with_columns": {"host": "sequence(0) % 10"}}, None),
        ({"distribution": WEEKLY % 1}, "--between"),
        ({"distribution": WEEKLY % 7}, None),
        ({"with_columns": {"id": 'label("{date}-", integers(0, 9))'}}, 'format("{:%Y-%m-%d}", ts)'),
        ({"with_columns": {"id": 'nullable(choice(["a", "{at}"]), 0.5)'}}, "hold {at} as it"),
        ({"with_columns": {"id": 'format("{:%Y-%m-%d}", ts)', "seen": WINDOW}}, None),
        ({"with_columns": {"id": 'format("{{date}}-{}", ts)'}}, None),
        ({"column": "date"}, "in place of the dataset's own 'date'"),
        ({"out": "Kind=a/{date}", "with_columns": {"kind": "1"}}, "own 'Kind'"),
        ({"partition_by": "day"}, "own 'date'"),
        (PARIS | {"out": "date={date}/hour={hour}"}, "write utc={utc} in its place"),
        (PARIS | {"out": "{previous.date}/t={previous.time}"}, "write utc={previous.utc}"),
        (PARIS | {"out": "date={date}/utc={utc}"}, None),
        (PARIS | {"out": "date={date}/hour={hour}", "timezone": "Asia/Tokyo"}, None),
        (PARIS | {"out": "date={date}/hour={hour}", "cron": "0 9,21 * * *"}, None),
        ({"out": "other/{date-1}"}, "the schedule other also writes"),
        ({"out": "{name}/{date}"}, None),
    ],
)
def test_a_warning_names_the_remedy(service, caplog, change, warning):
    service.client.add_schedule("other", 10, cron="@daily", out="{name}/{date}")
    service.client.add_schedule(**NIGHTLY | {"distribution": WINDOW} | change)
    assert [warning in each for each in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"out": "{year}-{month-1}"}, "write {previous.month}"),
        ({"out": "{previous}"}, "use {previous.utc}"),
        ({"out": "{previous.dat}"}, "unknown placeholder"),
        ({"cron": "30 23 * * *", "timezone": "America/Nuuk"}, "Nuuk skip a fire time.* to 00:00"),
        ({"cron": "0 1,2 * * *"}, "add {time} or {utc}"),
        (PARIS, "add {time} or {utc}"),
    ],
)
def test_a_refusal_names_the_true_cause(service, change, message):
    with pytest.raises(presorted.InputError, match=message):
        service.client.add_schedule(**NIGHTLY | change)


def test_a_folder_can_be_named_for_the_fire_time_before(service):
    out = "{previous.year}/{previous.month}/{previous.date+1}_{month}"
    service.client.add_schedule("s", 10, cron="@monthly", timezone="Asia/Tokyo", out=out)
    runs = service.client.run_schedule("s", start="2026-01-01", end="2026-03-01")
    assert [run.status().out for run in runs] == ["2025/12/2025-12-02_01", "2026/01/2026-01-02_02"]
    assert service.server.redis.zcard("presorted:due:3") == 1
