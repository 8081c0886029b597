"""`info` and `verify` report on each dataset in a folder, and compare the siblings."""

import json
import shutil

import pyarrow.parquet as pq
import pytest

import presorted
from presorted.cli.folder_reports import folder_at
from support.command import in_process
from support.reports import JANUARY, flip_bit, part


def night(top, day, last=None, **changes):
    bounds = f"2026-01-{day:02}", f"2026-01-{(last or day) + 1:02}"
    job = {"n": "100/day", "seed": 7, "distribution": JANUARY, "between": bounds} | changes
    return presorted.build(out=f"{top}/date={bounds[0]}", **job)


def problems(capsys, top):
    """Return what both commands find. Only `verify` fails for it."""
    found = json.loads(in_process(capsys, "info", top, "--json").out)["problems"]
    code = 1 if found else 0
    checked = json.loads(in_process(capsys, "verify", top, "--json", code=code).out)
    assert (checked["problems"], checked["ok"]) == (found, not found)
    text = in_process(capsys, "verify", top, code=code).out
    assert all(each["reason"] in text for each in found)
    return [(each["kind"], *each["datasets"], each["reason"]) for each in found]


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["disk", "s3"])
def test_each_dataset_is_reported_as_it_would_be_alone(tmp_path, capsys, request, storage):
    top = tmp_path if storage == "disk" else f"s3://{request.getfixturevalue('s3')[1]}/top"
    nights = [night(top, 1), night(top, 2, partition_by="month")]
    for command, code in ("info", 0), ("verify", 1):
        alone = [
            json.loads(in_process(capsys, command, each.path, "--json").out) for each in nights
        ]
        together = json.loads(in_process(capsys, command, top, "--json", code=code).out)
        assert together["datasets"] == {"date=2026-01-01": alone[0], "date=2026-01-02": alone[1]}
        (problem,) = together["problems"]
        assert "'month' is a folder in the first, and absent in the second" in problem["reason"]
    rows = sum(each.n for each in nights)
    assert f"In all: 2 datasets, {rows} rows" in in_process(capsys, "info", top).out


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_a_missing_night_is_a_gap_and_a_long_one_an_overlap(tmp_path, capsys, order):
    rows = [night(tmp_path, day, order=order).n for day in (1, 2, 3)]
    assert not problems(capsys, tmp_path)
    shutil.rmtree(tmp_path / "date=2026-01-02")
    ((kind, *names, reason),) = problems(capsys, tmp_path)
    assert (kind, sorted(names)) == ("gap", ["date=2026-01-01", "date=2026-01-03"])
    assert f"gap of {rows[1]} rows" in reason
    night(tmp_path, 2, last=3, order=order)
    ((kind, *_, reason),) = problems(capsys, tmp_path)
    assert kind == "overlap"
    assert f"overlap of {rows[2]} rows" in reason


def test_schemas_are_compared_with_the_commonest(tmp_path, capsys):
    for day, form in ((1, "normal"), (2, "poisson(3)"), (3, "poisson(4)")):
        night(tmp_path, day, with_columns={"x": form})
    reason = "their schemas differ: 'x' is double in the first, and int64 in the second"
    assert problems(capsys, tmp_path) == [("schema", "date=2026-01-01", "date=2026-01-02", reason)]


def test_bounds_show_a_gap_or_an_overlap_between_nights_of_different_tables(tmp_path, capsys):
    night(tmp_path, 1)
    night(tmp_path, 2, seed=8)
    assert not problems(capsys, tmp_path)
    night(tmp_path, 4, seed=9)
    ((*_, reason),) = problems(capsys, tmp_path)
    assert reason == "a gap in the keys from 2026-01-03T00:00:00Z up to 2026-01-04T00:00:00Z"
    night(tmp_path, 3, last=5, seed=10)
    ((*_, reason),) = problems(capsys, tmp_path)
    assert reason == "an overlap in the keys from 2026-01-04T00:00:00Z up to 2026-01-05T00:00:00Z"


@pytest.mark.parametrize("order", ["ascending", "descending"])
@pytest.mark.parametrize(
    "change",
    [
        {"n": "90/day"},
        {"n": "110/day"},
        {"seed": 8},
        {"with_columns": {"id": "sequence(0)"}},
        {"rows_per_file": 30},
    ],
)
def test_ids_that_do_not_carry_on_are_named_as_a_reader_finds_them(tmp_path, capsys, order, change):
    job = {"with_columns": {"id": "sequence(1)"}, "order": order}
    ids = [
        pq.read_table(each.path)["id"].to_pylist()
        for each in (night(tmp_path, 5, **job), night(tmp_path, 6, **job | change))
    ]
    due, found = max(ids[0]) + 1, min(ids[1])
    fault = "repeats" if found < due else "skips"
    reason = f"'id' {fault} ids, since it goes on from {found}, and not from {due}"
    expected = [("ids", "date=2026-01-05", "date=2026-01-06", reason)]
    assert problems(capsys, tmp_path) == ([] if "rows_per_file" in change else expected)


def test_a_night_of_another_table_leaves_no_gap_and_a_cycle_is_no_id(tmp_path, capsys):
    for day, seed in ((1, 7), (2, 8), (3, 7)):
        night(tmp_path, day, seed=seed, with_columns={"host": "sequence(0) % 5"})
    assert not problems(capsys, tmp_path)


def test_tables_side_by_side_are_each_followed_alone(tmp_path, capsys):
    ids = {"with_columns": {"id": "sequence(1)"}}
    for day in (1, 2):
        night(tmp_path / "region=eu", day, seed=1, **ids)
        night(tmp_path / "region=us", day, seed=2, **ids)
    assert not problems(capsys, tmp_path)
    night(tmp_path / "region=us", 3, seed=2, n="50/day", **ids)
    ((*seam, _),) = problems(capsys, tmp_path)
    assert seam == ["ids", "region=us/date=2026-01-02", "region=us/date=2026-01-03"]


def test_the_ranks_are_those_in_the_footers(tmp_path):
    night(tmp_path, 1)
    night(tmp_path, 2)
    file = part(tmp_path / "date=2026-01-02", 0)
    rows = pq.read_table(file, partitioning=None)
    footer = json.loads(pq.read_metadata(file).metadata[b"presorted"])
    footer["ranks"] = [rank + 3 for rank in footer["ranks"]]
    pq.write_table(rows.replace_schema_metadata({"presorted": json.dumps(footer)}), file)
    (problem,) = folder_at(str(tmp_path)).problems
    assert problem.reason.startswith("a gap of 3 rows")


def test_a_lost_last_part_is_repaired_and_is_no_gap(tmp_path, capsys):
    for day in (1, 2):
        night(tmp_path, day, rows_per_file=30)
    max((tmp_path / "date=2026-01-01").glob("*.parquet")).unlink()
    assert "1 file rebuilt" in in_process(capsys, "verify", tmp_path, "--repair").out


def test_shards_must_be_of_one_table(tmp_path, capsys):
    for shard in range(2):
        presorted.build(
            20, seed=1, ranks=(10 * shard, 10 * shard + 10), out=tmp_path / f"k={shard}"
        )
    assert "from its first row to its last" in in_process(capsys, "verify", tmp_path).out
    presorted.build(20, seed=2, ranks=(10, 20), out=tmp_path / "k=1", overwrite=True)
    ((*_, reason),) = problems(capsys, tmp_path)
    assert reason == "they are slices of different tables, which differ in seed"


def test_only_folders_that_readers_would_join_are_compared(tmp_path, capsys):
    night(tmp_path / "orders", 1)
    night(tmp_path / "visits", 3, column="at")
    presorted.build(5, out=tmp_path / "plain")
    for day in (1, 2):
        presorted.build(5, seed=1, out=tmp_path / f"whole/day={day}")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert not problems(capsys, tmp_path)
    night(tmp_path / "nested/week=1", 4)
    night(tmp_path / "nested/week=2", 6)
    assert [each[0] for each in problems(capsys, tmp_path)] == ["gap"]


def test_a_damaged_dataset_is_named_and_repaired_and_hides_no_other(tmp_path, capsys):
    for day in (1, 2, 3):
        night(tmp_path, day)
    flip_bit(part(tmp_path / "date=2026-01-01", 0))
    (tmp_path / "date=2026-01-02/_SUCCESS").unlink()
    assert "is unfinished" in in_process(capsys, "info", tmp_path, code=1).out
    lines = in_process(capsys, "verify", tmp_path, code=1).out.splitlines()
    assert ["FAILED" in line for line in lines[1:4]] == [True, True, False]
    assert lines[-1] == "FAILED: 2 of 3 datasets"
    assert in_process(capsys, "verify", tmp_path, "--repair").out.count("1 file rebuilt") == 2


def test_folders_that_name_different_columns_are_a_problem(tmp_path, capsys):
    night(tmp_path, 1)
    night(tmp_path, 2)
    (tmp_path / "date=2026-01-02").rename(tmp_path / "day=2026-01-02")
    ((kind, *_, reason),) = problems(capsys, tmp_path)
    assert (kind, "date=* and day=*" in reason) == ("schema", True)
