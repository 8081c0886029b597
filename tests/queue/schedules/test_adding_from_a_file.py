"""`presorted schedule add --file` adds all the schedules of a file, or none."""

import json

import pytest

from support.command import in_process

FILE = """seed = 7
[define]
rows = 10

[[schedule]]
name = "first"
cron = "30 2 * * *"
out = "{name}/{date}"
n = "rows"

[[schedule]]
name = "second"
cron = "0 3 * * *"
timezone = "Europe/Paris"
keep = "rows / 5"
out = "{name}/{date}"
n = 5
"""


@pytest.fixture
def add(service, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PRESORTED_BROKER", service.server.url)

    def added(text, *options, code=0, name="a.toml"):
        (tmp_path / name).write_text(text)
        return in_process(capsys, "schedule", "add", "--file", name, *options, code=code)

    return added


def stored(service):
    return {each.name: (each.n, each.timezone, each.keep) for each in service.client.schedules()}


def test_a_deploy_can_be_repeated_and_changes_all_or_none(service, add):
    first = json.loads(add(FILE, "--replace", "--json").out)
    before = {"first": (10, "UTC", None), "second": (5, "Europe/Paris", 2)}
    assert stored(service) == before
    assert first[0]["seed"] != first[1]["seed"]
    again = json.loads(add(FILE, "--replace", "--json").out)
    assert [each["seed"] for each in again] == [each["seed"] for each in first]
    assert add(FILE).out.count("next run") == 2

    third = '[[schedule]]\nname = "third"\ncron = "@daily"\nout = "%s"\nn = 1\n'
    refused = add(FILE + third % "c/{date}", "--set", "rows=20", code=2).err.splitlines()
    assert refused[0] == "presorted: no schedule was added:"
    assert [line.split(": a different")[0] for line in refused[1:]] == [
        "a.toml, line 5",
        "a.toml, line 11",
    ]
    assert (
        "line 18: out 'c'" in add(FILE + third % "c", "--set", "rows=20", "--replace", code=2).err
    )
    assert stored(service) == before

    add(FILE + third % "c/{date}", "--set", "rows=20", "--replace")
    assert [(n, keep) for n, _, keep in stored(service).values()] == [(20, None), (5, 4), (1, None)]


def test_every_mistake_is_listed_before_any_schedule_is_added(service, add):
    bad = FILE.replace("0 3 *", "0 33 *").replace('name = "first"\n', "\n") + 'with.x = "1 +"\n'
    lines = add(bad, code=2).err.removeprefix("presorted: ").splitlines()
    assert [line.split(":")[0] for line in lines] == [f"a.toml, line {n}" for n in (5, 11, 18)]
    assert "the field name is missing" in lines[0]
    assert stored(service) == {}


def test_rows_of_any_format_are_schedules_and_options_fill_them_in(service, add):
    add("name,out,keep\na,a/{date},3\nb,b/{date},\n", "--cron", "@daily", "-n", 4, name="a.csv")
    assert stored(service) == {"a": (4, "UTC", 3), "b": (4, "UTC", None)}


def test_each_command_says_which_one_reads_the_other_tables(service, add, capsys):
    job = '[[job]]\nout = "once"\nn = "rows"\n'
    assert "for its 1 job, use run --file" in add(FILE + job).err
    assert (
        "for its 2 schedules, use schedule" in in_process(capsys, "submit", "--file", "a.toml").err
    )
    assert [each.out for each in service.client.jobs()] == ["once"]
    assert "it holds no schedules; for its 1 job" in add(job, code=2).err
