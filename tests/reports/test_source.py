"""What the reports say of a place that holds no finished dataset."""

import pytest

import presorted
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from support.command import in_process
from support.outputs import Staged
from support.reports import JANUARY, LAYOUT, build


@pytest.fixture(params=["disk", "s3"])
def top(request, tmp_path):
    return tmp_path if request.param == "disk" else f"s3://{request.getfixturevalue('s3')[1]}/top"


@pytest.mark.parametrize("under_root", [False, True])
def test_a_partly_built_dataset_says_how_far_it_has_got(top, capsys, under_root):
    if under_root:
        make_root(Location.parse(top))
    out = f"{top}/nightly/data"
    Staged(out, parts=[0, 3], n=9000, seed=1, **LAYOUT)
    with pytest.raises(presorted.InputError, match=r"2 of 4 parts \(4,000 of 9,000 rows, 44%\)"):
        presorted.info(out)
    assert "2 of 4 parts" in in_process(capsys, "verify", out, code=2).err


@pytest.mark.slow
def test_a_folder_of_datasets_lists_them(top, capsys, tmp_path_factory):
    for name in ("b", "a/2026/01"):
        build(f"{top}/{name}", 1)
    error = in_process(capsys, "integrate", top, "x", code=2).err
    listed = f"no finished dataset at {top}; it holds 2 datasets: a/2026/01, b; "
    assert f"{listed}name one of them, such as {top}/a/2026/01, or read them as one table" in error
    with pytest.raises(presorted.InputError, match=f"{listed}name one"):
        presorted.open(top)
    with pytest.raises(presorted.InputError, match=f"{listed}name one"):
        presorted.plot(top, out=tmp_path_factory.mktemp("plots") / "nights.png")


@pytest.mark.parametrize(("by", "folder"), [(None, ""), ("month", "month=2026-01/")])
def test_a_part_is_answered_with_the_folder_of_its_dataset(top, capsys, by, folder):
    build(f"{top}/data", 1, distribution=JANUARY, partition_by=by)
    for command in ("info", "verify"):
        error = in_process(capsys, command, f"{top}/data/{folder}part-000000.parquet", code=2).err
        assert error.endswith(f"a dataset is a folder; name the whole of it, {top}/data\n")


def test_the_list_of_datasets_is_bounded(tmp_path):
    for day in range(25):
        build(tmp_path / f"{day:02}", 0)
    with pytest.raises(presorted.InputError, match=r"at least 20 datasets: 00, .*, 19, \.\.\.; "):
        presorted.info(tmp_path)


@pytest.mark.parametrize("name", ["missing", "file", "."])
def test_a_place_with_neither_gets_no_hint(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(presorted.InputError, match=r"^[^;]*$"):
        presorted.info(tmp_path / name)


@pytest.mark.slow
def test_a_job_whose_row_fails_is_not_said_to_resume_and_its_staging_is_named(top):
    job = {"n": 3000, "seed": 1, "rows_per_file": 1000, "out": f"{top}/data"}
    left = r"at rank 2,900, .* its staging is left in \S+/\.data\.presorted: .* --overwrite"
    with pytest.raises(presorted.InputError, match=left):
        presorted.build(**job, with_columns={"x": "1 / (sequence - 2900)"}, threads=1)
    with pytest.raises(presorted.InputError, match=f"failed, and would again .*{left}") as caught:
        presorted.info(job["out"])
    assert "resume" not in str(caught.value)
    presorted.build(**job, with_columns={"x": "1 / (sequence + 1)"}, overwrite=True)
    assert Location.parse(top).names() == ["data"]
