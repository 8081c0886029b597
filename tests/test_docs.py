"""The examples in the README and docs/ run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.M | re.S)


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
    examples += [
        ["bash", "-eo", "pipefail", "-c", code.replace("-n 1e9", "-n 1e6")]
        for code in blocks(page, "sh")
    ]
    if any(re.search(r"Client\(|presorted (submit|schedule)", each[-1]) for each in examples):
        machine.start("up", "--root", machine.root).ready()
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for number, command in enumerate(examples):
        folder = tmp_path / str(number)
        folder.mkdir()
        result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert result.returncode == 0, command[-1] + result.stderr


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
    env = os.environ | {
        "LAKE": f"s3://{bucket}/lake",
        "AWS_ALLOW_HTTP": "true",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    keys = [each["Key"] for each in client.list_objects_v2(Bucket=bucket)["Contents"]]
    assert any(key.startswith(f"lake/{log}") for key in keys)
    assert sum(key.endswith(".parquet") for key in keys) == 3
    assert not list(tmp_path.rglob("*.parquet"))
