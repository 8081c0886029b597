"""`presorted run --file`."""

import pytest

import presorted
from support.command import cli, cli_json
from support.service import holds

JOBS = "n,out,distribution\n30k,data/a,normal\n20k,linked/b,\n"


@pytest.mark.slow
def test_the_jobs_of_a_file_are_built_under_the_current_folder(tmp_path):
    here, elsewhere = tmp_path / "here", tmp_path / "elsewhere"
    here.mkdir()
    elsewhere.mkdir()
    (here / "linked").symlink_to(elsewhere)
    (tmp_path / "jobs.csv").write_text(JOBS)
    result = cli("run", "--file", "../jobs.csv", "--seed", 1, "--rows-per-file", "10k", cwd=here)
    assert [line[:30] for line in result.stdout.splitlines()[::2]] == [
        "30,000 rows in data/a (3 files",
        "20,000 rows in linked/b (2 fil",
    ]
    assert holds(here / "data/a", 30_000, 1, distribution="normal")
    assert holds(elsewhere / "b", 20_000, 1)
    assert sorted(path.name for path in here.iterdir()) == ["data", "linked"]


def test_no_job_of_a_file_is_built_if_one_is_refused(tmp_path):
    here = tmp_path / "here"
    presorted.build(7, seed=1, out=here / "data/a")
    (tmp_path / "jobs.csv").write_text("n,out\n5,new\n5,data/a\n")
    first, second = cli("run", "--file", "../jobs.csv", cwd=here, code=2).stderr.splitlines()
    assert first == "presorted: no job was built:"
    assert second.startswith("../jobs.csv, line 3: ")
    assert "give --overwrite" in second
    assert not (here / "new").exists()


@pytest.mark.slow
def test_with_a_broker_the_jobs_are_queued_and_waited_for(shared_service, tmp_path):
    service = shared_service
    (tmp_path / "jobs.csv").write_text(JOBS)
    jobs = cli_json("run", "--file", tmp_path / "jobs.csv", "--seed", 1, env=service.env)
    assert [(job["out"], job["state"]) for job in jobs] == [
        ("data/a", "done"),
        ("linked/b", "done"),
    ]
    assert holds(service.root / "linked/b", 20_000, 1)
