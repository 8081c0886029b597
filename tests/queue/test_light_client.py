"""The light client works on a Python that can import only what client/pyproject.toml asks for."""

import gzip
import json
import os
import subprocess
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import presorted
import presorted_worker
from presorted.cli.main import COMMANDS
from presorted.cli.schedules import schedule
from support.command import in_process
from support.data_files import packed, workbook

LIGHT = tomllib.loads((Path(__file__).parents[2] / "client/pyproject.toml").read_text())["project"]
REMEDY = "pip uninstall presorted-client, then in a clone of its repository, pip install .\n"
JANUARY = 'timestamps("2026-01-01", "2026-01-04")'
TABLE = (
    *("-n", "100", "--seed", "7", "--partition-by", "day", "--column", "ts"),
    *("--distribution", JANUARY, "--with", "user = zipf(1.1, items=100)"),
    *("--with", 'mail = format("u{user}@example.com")', "--with", "age = per(user, poisson(40))"),
)
# This runs many commands in one process, which is far cheaper than a process for each.
DRIVER = """
import contextlib, io, json, sys
from presorted.cli.main import main

results = []
for words in json.load(sys.stdin):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main(words)
    results.append([code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode()])
print(json.dumps(results))
"""


class Installation:
    """This folder links to our source and the light dependencies, and is all that Python sees."""

    def __init__(self, folder, *packages):
        self.folder, self._site = folder, folder / "site"
        self._site.mkdir()
        for module in (presorted, presorted_worker):
            (self._site / module.__name__).symlink_to(Path(module.__file__).parent)
        for needed in LIGHT["dependencies"]:
            found = distribution(Requirement(needed).name)
            for name in {file.parts[0] for file in found.files} - {".."}:
                (self._site / name).symlink_to(found.locate_file(name))
        for name in packages:
            record = self._site / f"{name.replace('-', '_')}-9.9.dist-info"
            record.mkdir()
            (record / "METADATA").write_text(f"Name: {name}\nVersion: 9.9\n")

    def python(self, code, given=None):
        result = subprocess.run(
            [sys.executable, "-S", "-c", code],
            input=given,
            env=os.environ | {"PYTHONPATH": str(self._site)},
            cwd=self.folder,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def run(self, *commands):
        """Return the exit code, the output and the errors of each command."""
        return json.loads(self.python(DRIVER, json.dumps(commands)))

    def outputs(self, *commands):
        results = self.run(*commands)
        for command, (code, _, errors) in zip(commands, results, strict=True):
            assert code == 0, (command, errors)
        return [output.strip() for _, output, _ in results]


@pytest.fixture
def light(tmp_path):
    return Installation(tmp_path, "presorted-client")


@pytest.fixture
def queue(service, monkeypatch):
    monkeypatch.setenv("PRESORTED_BROKER", service.server.url)
    return service


def test_every_command_for_a_queue_or_a_schedule_works(light, queue, capsys):
    (light.folder / "jobs.csv.gz").write_bytes(gzip.compress(b"out,n\na,10\nb,20\n"))
    (light.folder / "jobs.toml").write_text('[[job]]\nout = "c"\nn = 5\ndistribution = "gamma(2)"')
    first = [
        ("submit", *TABLE, "--out", "table"),
        ("submit", *TABLE, "--out", "day", "--between", "2026-01-02", "2026-01-03"),
        ("submit", *TABLE, "--out", "shard", "--shard", "1/3"),
        ("submit", "--file", "jobs.csv.gz"),
        ("submit", "--file", "jobs.toml"),
        ("schedule", "add", "nightly", "--cron", "0 2 * * *", *TABLE, "--out", "night/{date}"),
        ("schedule", "run", "nightly", "--at", "2026-01-05T02:00"),
        (
            *("schedule", "add", "nightly", "--cron", "0 3 * * *", "--replace", "-n", "10/day"),
            *("--distribution", 'timestamps("2026-01-01", "2126-01-01")', "--with", "id=sequence"),
            *("--between", "{date-1}", "{date}", "--out", "night/{previous.date}", "--keep", "3"),
        ),
        ("schedule", "run", "nightly", "--at", "2026-01-09T03:00", "--overwrite"),
        ("schedule", "run", "nightly", "--missing"),
        *(("schedule", action, "nightly") for action in ("dismiss", "pause", "resume")),
        ("schedule", "list"),
        ("schedule", "remove", "nightly"),
        ("workers",),
        ("distributions",),
        ("completion", "bash"),
        *(("schedule", action, "--help") for action in schedule.list_commands(None)),
        ("--version",),
    ]
    job, day, *_, version = light.outputs(*first)
    assert version == "presorted-client 9.9"
    assert len(queue.client.jobs()) == 8
    # The full client joins the job, which it does only if their records are the same.
    assert [in_process(capsys, *words).out.strip() for words in first[:2]] == [job, day]
    second = [("cancel", job), ("wait", job), ("retry", job), ("status", job), ("list",)]
    *results, health = light.run(*second, ("health",))
    assert [code for code, _, _ in results] == [0, 1, 0, 0, 0], results
    assert "cancelled" in results[1][2]
    assert "worker" in health[1] + health[2]
    # Each of the other commands says what to install.
    others = sorted(COMMANDS.keys() - {"health", *(words[0] for words in first + second)})
    for name, (code, output, errors) in zip(others, light.run(*zip(others)), strict=True):
        assert (code, output) == (2, "")
        assert errors.startswith(f"presorted: the command {name} ") and errors.endswith(REMEDY)


@pytest.mark.slow
def test_the_worker_refuses_what_the_light_client_cannot_check(light, queue, capsys):
    queue.worker(1, wait=False)
    bad = [
        ("--distribution", "lognormal(0, 1000)"),
        ("--with", "size = 1 + lognormal(0, 1000)"),
        ("--distribution", 'timestamps("1700-01-01", "2200-01-01")', "--partition-by", "hour"),
        ("--distribution", "lognormal(0, 1000)", "--between", "1", "2"),
    ]
    commands = [
        ("submit", "-n", "100", *options, "--out", f"bad{number}", "--wait")
        for number, options in enumerate(bad)
    ]
    assert [code for code, _, _ in light.run(*commands)] == [1] * len(bad)
    for command, status in zip(commands, queue.client.jobs(), strict=True):
        assert in_process(capsys, *command, code=2).err == f"presorted: {status.error}\n"


def test_a_job_that_needs_a_heavy_library_says_what_to_install(light):
    (light.folder / "jobs.csv.zst").write_bytes(packed(b"out,n\na,10\n", "zstd"))
    workbook(light.folder / "jobs.xlsx", jobs=[["out", "n"], ["a", 10]])
    job = ("submit", "-n", "10", "--out", "a")
    *heavy, sheet, misspelt = light.run(
        (*job, "--distribution", "scipy.weibull_min(1.5)"),
        (*job, "--with", 'size = 2 * empirical("sizes.csv")'),
        (*job, "--like", "trips.csv"),
        (*job, "--with", 'size = lookup(1, "sizes.csv")'),
        (*job, "--dry-run"),
        ("submit", "--file", "jobs.csv.zst"),
        ("submit", "--file", "jobs.xlsx"),
        (*job, "--distribution", "nromal"),
    )
    for code, _, errors in heavy:
        assert (code, errors.count("\n")) == (2, 1) and errors.endswith(REMEDY), errors
    assert "pip install openpyxl" in sheet[2]
    assert "did you mean 'normal'" in misspelt[2]


def test_in_python_the_client_works_and_the_rest_says_what_to_install(light, queue):
    printed = light.python("""
import pydoc, presorted
from presorted import *

pydoc.render_doc(presorted)
client = Client()
job = client.submit(10, out="a", distribution="gamma(2)", with_columns={"b": "value + normal"})
client.add_schedule("s", 10, cron="0 2 * * *", out="s/{date}", with_columns={"b": "normal"})
print(presorted.__version__, job.status().state, len(client.schedules()))
for call in (lambda: sample(5), lambda: Dataset("a"), lambda: client.submit(1, out="b", distribution=[1])):
    try:
        call()
    except InputError as error:
        print(error)
""")  # noqa: E501
    summary, *errors = printed.splitlines(keepends=True)
    assert summary == "9.9 queued 1\n"
    assert [error.endswith(REMEDY) for error in errors] == [True] * 3


@pytest.mark.parametrize("packages", [["presorted"], ["presorted", "presorted-client"]])
def test_a_full_installation_that_lacks_a_library_is_broken_and_not_light(tmp_path, packages):
    broken = Installation(tmp_path, *packages)
    for code, _, errors in broken.run(("submit", *TABLE, "--out", "a"), ("sample", "-n", "1")):
        assert code == 1
        assert errors.startswith("presorted: the installation is broken (No module named")
        assert errors.endswith("; install presorted again\n")


def test_files_of_related_tables_are_read_as_the_full_client_reads_them(light, queue, capsys):
    examples = Path(__file__).parents[2] / "examples"
    commands = [
        ("submit", "--file", str(examples / "shop.toml"), "--set", "scale=0.01"),
        ("schedule", "add", "--file", str(examples / "nightly-orders.toml")),
    ]
    # The full client would be refused if its jobs or its schedule differed.
    outputs = light.outputs(*commands)
    assert [in_process(capsys, *command).out.strip() for command in commands] == outputs
    assert [job.n for job in queue.client.jobs()] == [1000, 10, 10_000]
    printed = light.python(f"""
import presorted

shop = {str(examples / "shop.toml")!r}
print(*(job.id for job in presorted.Client().submit_file(shop, {{"scale": 0.01}})))
try:
    presorted.load(shop)
except presorted.InputError as error:
    print(error)
""")
    ids, error = printed.splitlines(keepends=True)
    assert ids.split() == outputs[0].split()
    assert error.startswith("presorted.load needs") and error.endswith(REMEDY)
