"""The examples in the README and docs/ run as they are written."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import presorted
from support.command import until

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.M | re.S)


def recipe(title):
    """Return the code under a heading of the recipes."""
    text = (PROJECT / "docs/recipes.md").read_text()
    return re.search(rf"^#+ {title}.*?^```\w+\n(.*?)^```$", text, re.M | re.S)[1]


def shell(code):
    return ["bash", "-eo", "pipefail", "-c", code]


def run(command, folder, **variables):
    """Return the output of a command that must succeed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path} | variables
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, command[-1] + result.stdout + result.stderr
    return result.stdout


# These have tests of their own.
APART = ["A bigger copy", "A pytest fixture", "A partitioned task", "Loading PostgreSQL"]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if blocks(page, "python") or blocks(page, "sh")
    ],
)
def test_the_examples_run(page, machine, tmp_path):
    examples = [[sys.executable, "-c", code] for code in blocks(page, "python")]
    # The billion rows of the headline would only make the test slow.
    examples += [shell(code.replace("-n 1e9", "-n 1e6")) for code in blocks(page, "sh")]
    examples = [each for each in examples if each[-1] not in map(recipe, APART)]
    if any(re.search(r"Client\(|presorted (submit|schedule)", each[-1]) for each in examples):
        machine.start("up", "--root", machine.root).ready()
    for number, command in enumerate(examples):
        folder = tmp_path / str(number)
        folder.mkdir()
        run(command, folder)


@pytest.mark.slow
def test_the_bigger_copy_has_the_real_rows_with_fresh_ids_and_no_phones(tmp_path):
    run(shell(recipe("A bigger copy")), tmp_path)
    rows = pq.read_table(tmp_path / "trips").to_pylist()
    assert len({row["id"] for row in rows}) == len(rows) == 300
    trips = {((row["dropoff"] - row["pickup"]).seconds, row["fare"], row["tip"]) for row in rows}
    assert trips == {(952, 14.5, 2.0), (2506, 33.0, None), (381, 6.5, 1.0)}
    assert not any(b"555-01" in file.read_bytes() for file in (tmp_path / "trips").iterdir())


@pytest.mark.slow
def test_pytest_passes_the_test_with_the_fixture(tmp_path):
    shutil.copy(PROJECT / "examples/shop.toml", tmp_path)
    (tmp_path / "test_shop.py").write_text(recipe("A pytest fixture"))
    assert "1 passed" in run([sys.executable, "-m", "pytest", "test_shop.py"], tmp_path)


@pytest.mark.slow
def test_the_days_of_the_partitioned_task_join_whether_built_or_queued(
    shared_service, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PRESORTED_BROKER", shared_service.server.url)
    code = recipe("A partitioned task")
    exec(code, {})
    queued = code.replace("presorted.build(", "presorted.Client().submit(")
    exec(queued.replace(").path", ").wait().path"), {})
    table = pq.read_table("orders")
    assert table["date"].unique().to_pylist() == ["2026-01-05", "2026-01-06"]
    ids = table["id"].to_pylist()
    assert ids == list(range(ids[0], ids[0] + len(ids)))
    assert pq.read_table(shared_service.root / "orders").equals(table)


@pytest.fixture
def postgres(monkeypatch):
    """Start a private PostgreSQL on a Unix socket, and point `psql` at it."""
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    programs = Path(subprocess.check_output(["pg_config", "--bindir"], text=True).strip())
    with tempfile.TemporaryDirectory(prefix="presorted-test-", dir="/tmp") as folder:
        options = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(folder, "nobody")
            options |= {"user": "nobody", "group": "nogroup", "extra_groups": []}
        settings = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale"]
        subprocess.run([programs / "initdb", *settings, "--no-sync", "data"], check=True, **options)
        monkeypatch.setenv("PGHOST", folder)
        monkeypatch.setenv("PGPORT", "5432")  # It only names the socket.
        monkeypatch.setenv("PGUSER", "postgres")
        monkeypatch.setenv("PSQLRC", os.devnull)
        command = [programs / "postgres", "-D", "data", "-k", folder, "-h", "", "-F"]
        with subprocess.Popen(command, **options) as server:
            try:
                until(lambda: subprocess.run([programs / "pg_isready", "-q"]).returncode == 0)
                yield
            finally:
                server.terminate()


@pytest.mark.needs("psql", "pg_config")
def test_postgresql_gives_back_every_value_that_was_loaded(postgres, tmp_path):
    code = recipe("Loading PostgreSQL")
    run(shell(code), tmp_path, PGTZ="Asia/Tokyo")
    query = "SELECT json_agg(orders ORDER BY id) FROM orders"
    printed = run(["psql", "-Atc", query], tmp_path, PGCLIENTENCODING="UTF8")
    rows = json.loads(printed, parse_float=Decimal)
    for row in rows:
        row["ts"] = datetime.fromisoformat(row["ts"])

    words = shlex.split(code.replace("\\\n", ""))
    key = words[words.index("--distribution") + 1]
    columns = dict(word.split(" = ") for word in words if " = " in word)
    table = presorted.table(1e4, seed=7, column="ts", distribution=key, with_columns=columns)
    assert rows == table.to_arrow().to_pylist()
    assert {row["note"] for row in rows} == {None, "", "gift", 'ring twice,\nask for "Zoë"'}
    assert {type(row["total"]) for row in rows} == {Decimal, type(None)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in titles
            ]
    for path in re.findall(r"`((?:client|worker|tests|benchmarks)/[\w/.]*)`", text):
        assert (PROJECT / path).exists(), path


def test_the_modules_that_the_architecture_page_names_exist():
    tops = [PROJECT / name for name in ("client", "worker", "tests")]
    paths = [f"{path}/" if path.is_dir() else str(path) for top in tops for path in top.rglob("*")]
    text = (PROJECT / "docs/architecture.md").read_text()
    names = re.findall(r"`(\w[\w/]*(?:\.py|\.lua|/))`", text)
    assert [name for name in names if not any(path.endswith(f"/{name}") for path in paths)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "log"),
    [("pyiceberg", "iceberg/shop/events/metadata/"), ("deltalake", "delta/_delta_log/")],
)
def test_the_lake_recipes_run_on_s3(library, log, s3, tmp_path):
    client, bucket = s3
    (code,) = [each for each in blocks(PROJECT / "docs/recipes.md", "python") if library in each]
    # The fixture sets the endpoint, the region and the keys. The recipe hands the first two to
    # pyiceberg, which would otherwise ask AWS itself for the bucket's region.
    variables = {"AWS_ALLOW_HTTP": "true", "AWS_EC2_METADATA_DISABLED": "true"}
    run([sys.executable, "-c", code], tmp_path, LAKE=f"s3://{bucket}/lake", **variables)
    keys = [each["Key"] for each in client.list_objects_v2(Bucket=bucket)["Contents"]]
    assert any(key.startswith(f"lake/{log}") for key in keys)
    assert sum(key.endswith(".parquet") for key in keys) == 3
    assert not list(tmp_path.rglob("*.parquet"))
