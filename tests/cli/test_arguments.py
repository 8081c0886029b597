"""How the command line is read, and how it stays in step with the declaration of a job."""

import inspect
import json
import subprocess
import sys
from dataclasses import MISSING
from importlib.metadata import version

import pytest

import presorted
from presorted.cli.main import COMMANDS
from presorted.cli.schedules import ACTIONS
from presorted_worker.spec.job import JOB_OPTIONS, SAMPLE_OPTIONS, TABLE_OPTIONS
from support.command import in_process

EVERY_COMMAND = [[name] for name in COMMANDS] + [["schedule", name] for name in ACTIONS]


@pytest.mark.parametrize("arguments", [[], ["-h"], ["--help"]])
def test_help_lists_every_command(capsys, arguments):
    out, err = in_process(capsys, *arguments)
    assert err == ""
    assert all(f"\n  {name} " in out for name in COMMANDS)


def test_version_is_the_installed_one(capsys):
    assert in_process(capsys, "--version").out == f"presorted {version('presorted')}\n"


def test_no_help_loads_a_slow_library():
    script = (
        "import sys; from presorted.cli.main import main\n"
        f"assert all(main([*words, '-h']) == 0 for words in {[[], *EVERY_COMMAND]})\n"
        "print({'celery', 'numba', 'numpy', 'scipy', 'pyarrow', 'redis'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.splitlines()[-1] == "set()"


@pytest.mark.parametrize(
    "words",
    ["-n5 --seed 1", "-n=5 --seed=1", "--seed 1 -n 5 --", "-n 9 --seed 2 -n 5 --seed 1"],
)
def test_an_option_has_several_spellings_and_the_last_one_counts(capsys, words):
    lines = in_process(capsys, "sample", *words.split()).out.split()
    assert list(map(float, lines)) == presorted.sample(5, seed=1).tolist()


@pytest.mark.parametrize("words", ["-x^2 --json", "--json -- -x^2", "-1*x^2 --json"])
def test_an_argument_may_begin_with_a_dash(capsys, tmp_path, words):
    presorted.build(1000, seed=1, out=tmp_path / "data")
    found = json.loads(in_process(capsys, "integrate", tmp_path / "data", *words.split()).out)
    assert found["estimate"] == pytest.approx(-1 / 3, abs=0.05)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu", "unknown command 'rnu'; did you mean 'run'?"),
        ("--verison", "did you mean '--version'?"),
        ("schedule", "required: ACTION; see presorted schedule --help"),
        ("schedule ad", "unknown action 'ad'; did you mean 'add'?"),
        ("status", "required: ID; see presorted status --help"),
        ("info", "required: DIR"),
        ("status a b", "extra argument (b)"),
        ("sample", "required: -n"),
        ("sample -n", "-n needs a value"),
        ("sample -n -1e6", "n must be 0 or more"),
        ("sample -n 5 --dist normal", "unknown option '--dist'"),
        ("sample --rows 10", "unknown option '--rows'; did you mean '-n'?"),
        ("run --num_rows=10", "did you mean '-n'?"),
        ("run -n 5 --force", "did you mean '--overwrite'?"),
        ("run -n 5 --rows-per-fiel 3", "did you mean '--rows-per-file'?"),
        ("list --rows 10", "unknown option '--rows'; choose from --state, --limit"),
        ("sample -n 5 --format cvs", "unknown format 'cvs'; did you mean 'csv'?"),
        ("run -n 5", "required: --out, or else --file"),
        ("run -n 5 --out --json", "--out needs a value"),
        ("run -n 5 --out x --json=1", "does not take a value"),
        ("wait a --timeout soon", 'such as "10s"'),
        ("completion csh", "unknown shell 'csh'"),
    ],
)
def test_a_mistake_gets_one_line(capsys, words, message):
    out, err = in_process(capsys, *words.split(), code=2)
    (line,) = err.splitlines()
    assert out == ""
    assert line.startswith("presorted: ")
    assert message in line


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (presorted.sample, SAMPLE_OPTIONS),
        (presorted.stream, SAMPLE_OPTIONS),
        (presorted.table, TABLE_OPTIONS),
        (presorted.build, JOB_OPTIONS),
        (presorted.Client.submit, JOB_OPTIONS),
        (presorted.Client.add_schedule, JOB_OPTIONS),
    ],
)
def test_a_function_takes_each_declared_option_with_its_default(function, options):
    unstored = {"n": inspect.Parameter.empty, "distribution": "uniform", "seed": None}
    parameters = inspect.signature(function).parameters
    if "like" in parameters:  # A real table decides these two, unless they are given.
        assert parameters["column"].default is parameters["distribution"].default is None
        options = [each for each in options if each.name not in ("column", "distribution")]
    for option in (each for each in options if each.name != "shard"):
        declared = unstored[option.name] if option.default is MISSING else option.default
        assert parameters[option.name].default == (None if declared == () else declared)
