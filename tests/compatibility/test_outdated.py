"""A dataset opens after its job's values have changed, and is never mixed with the new values.

Release 1.2 built the jobs in `release-1.2/` with tzdata 2025.2, and `wide-statistics` with NumPy
2.1.0. `zone-rules/` has Vancouver's file from that tzdata and from 2026.6, in which its clocks no
longer go back in November 2026.
"""

import json
import shutil
import sys
from importlib.resources import files
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted.job_arguments import make_table
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from presorted_worker.spec import times
from presorted_worker.spec.corrections import CORRECTIONS
from support.command import quick_cli
from support.kill_removals import removal
from support.outputs import Staged, snapshot
from support.reports import flip_bit

HERE = Path(__file__).parent
TYPED = json.loads((HERE / "release-1.2/jobs.json").read_text())
# Other rules move a bound that is typed in local time, so this is its window as it was stored.
WINDOW = 'timestamps("2026-01-01T08:00Z", "2028-01-01T08:00Z", daily=[1, 5, 9, 3], timezone="{}")'
JOBS = TYPED | {
    "zoned-slice": TYPED["zoned-slice"] | {"distribution": WINDOW.format("America/Vancouver")}
}
OLD, NEW = "2025.2", "2026.6"
OTHER_RULES = "built with other rules for America/Vancouver"
CORRECTED = "built before a correction"
CAUSES = {
    "zoned-slice": OTHER_RULES,
    "local-hours": OTHER_RULES,
    "point-mass": CORRECTED,
    "remainder": CORRECTED,
}
ZONED = ["zoned-slice", "local-hours"]


def _forget():
    """Drop all that this process has worked out from zone rules."""
    packages = ("spec", "distributions.", "columns", "dataset", "checking")
    layers = tuple(f"presorted_worker.{each}" for each in packages)
    for name, module in list(sys.modules.items()):
        if name.startswith((*layers, "presorted.reports")):
            for value in list(vars(module).values()):
                if hasattr(type(value), "cache_clear"):
                    value.cache_clear()


@pytest.fixture(autouse=True)
def use_rules(tmp_path, monkeypatch):
    """A function that installs a version of the rules. A test begins with the new ones."""
    package = tmp_path / "tzdata"
    (package / "zoneinfo/America").mkdir(parents=True)
    (package / "zones").write_text("America/Vancouver\nUTC\n")
    (package / "zoneinfo/UTC").write_bytes(files("tzdata").joinpath("zoneinfo/UTC").read_bytes())
    monkeypatch.setattr(times, "files", lambda _name: package)

    def use(version):
        rules = HERE / f"zone-rules/Vancouver-{version}"
        shutil.copy(rules, package / "zoneinfo/America/Vancouver")
        _forget()

    use(NEW)
    yield use
    _forget()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def stored(name, out):
    return shutil.copytree(HERE / "release-1.2" / name, out)


def parts_of(folder):
    return sorted(folder.rglob("*.parquet"))


def rows_in(folder):
    """Its rows, as PyArrow alone reads them."""
    return pa.concat_tables(pq.ParquetFile(part).read() for part in parts_of(folder))


def present_rows(name):
    layout = ("rows_per_file", "partition_by")
    job = {key: value for key, value in JOBS[name].items() if key not in layout}
    return pa.table(presorted.table(**job))


def holds_present_rows(out, name):
    is_sound = presorted.verify(out, regenerate=True).ok
    return is_sound and rows_in(out).to_pydict() == present_rows(name).to_pydict()


@pytest.mark.parametrize("name", CAUSES)
def test_it_opens_with_its_own_rows(name, out):
    rows = rows_in(stored(name, out))
    assert rows.to_pydict() != present_rows(name).to_pydict()
    dataset = presorted.open(out)
    assert dataset.to_arrow().equals(rows)
    assert dataset.to_arrow((25, 47)).equals(rows[25:47])
    assert presorted.info(out).n == dataset.n == len(rows)
    assert dataset.files == list(map(str, parts_of(out)))


def test_a_slice_has_the_ranks_and_the_partitions_of_its_files(out):
    ids = rows_in(stored("zoned-slice", out))["id"].to_pylist()
    found = presorted.info(out)
    assert found.slice["ranks"] == (ids[0] - 1, ids[-1])
    assert found.partition_rows == {day.name: len(rows_in(day)) for day in out.glob("date=*")}
    first_day = found.partition_rows["date=2026-12-10"]
    assert presorted.open(out).ranks_between("2026-12-11") == (first_day, len(ids))


@pytest.mark.parametrize(("name", "cause"), CAUSES.items())
def test_verify_passes_it_and_regenerate_says_why_it_differs(name, cause, out):
    assert cause in quick_cli("verify", stored(name, out)).stderr
    faults = presorted.verify(out, regenerate=True).faults
    assert faults
    assert all("the file is sound" in each.reason and cause in each.reason for each in faults)


@pytest.mark.parametrize(("name", "rules"), [("same-rules", NEW), *((each, OLD) for each in ZONED)])
def test_rules_that_give_the_same_rows_change_nothing(name, rules, out, use_rules, caplog):
    use_rules(rules)
    rows = rows_in(stored(name, out))
    assert presorted.verify(out, regenerate=True).ok
    parts_of(out)[1].unlink()
    assert len(presorted.verify(out, repair=True).repaired) == 1
    assert rows_in(out).equals(rows)
    assert not caplog.records


@pytest.mark.slow
def test_what_needs_the_old_law_says_so(out, tmp_path, caplog):
    with pytest.raises(presorted.InputError, match=OTHER_RULES):
        presorted.integrate(stored("zoned-slice", out), "1")
    assert presorted.integrate(out, "2", mean=True).estimate == 2
    presorted.plot(out, out=tmp_path / "slice.svg")
    assert OTHER_RULES in caplog.text


@pytest.mark.parametrize(("name", "cause"), CAUSES.items())
def test_the_same_job_leaves_it_and_overwrite_builds_it_anew(name, cause, out, caplog):
    before = snapshot(stored(name, out))
    presorted.build(out=out, **JOBS[name])
    assert snapshot(out) == before
    assert cause in caplog.text
    presorted.build(out=out, overwrite=True, **JOBS[name])
    assert holds_present_rows(out, name)
    assert not list(out.parent.glob("*.foreign"))


def test_an_overwrite_that_was_given_up_loses_no_row(out):
    rows = rows_in(stored("zoned-slice", out))
    staged = Staged(out, parts=[0], overwrite=True, **JOBS["zoned-slice"])
    staged.output.discard(staged.spec)
    assert presorted.verify(out, repair=True).ok
    assert presorted.open(out).to_arrow().equals(rows)


@pytest.mark.parametrize("damage", [Path.unlink, flip_bit])
@pytest.mark.parametrize(("name", "cause"), CAUSES.items())
def test_damage_is_found_and_is_not_mended_with_other_values(name, cause, damage, out):
    part = parts_of(stored(name, out))[1]
    damage(part)
    before = snapshot(out)
    assert [fault.file for fault in presorted.verify(out).faults] == [str(part.relative_to(out))]
    with pytest.raises(presorted.DatasetError, match=f"{cause}.*--overwrite"):
        presorted.verify(out, repair=True)
    with pytest.raises(presorted.InputError, match=f"{cause}.*--overwrite"):
        presorted.build(out=out, **JOBS[name])
    assert snapshot(out) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", CAUSES)
def test_a_resume_keeps_no_part_of_release_1_2_that_has_other_values(name, out):
    staged = Staged(out, **JOBS[name])
    for old, new in zip(parts_of(HERE / "release-1.2" / name)[1:], staged.files()[1:]):  # noqa: B905
        shutil.copy(old, new)
    assert staged.commit()
    presorted.build(out=out, **JOBS[name])
    assert holds_present_rows(out, name)


@pytest.mark.parametrize(("first", "then"), [(OLD, NEW), (NEW, OLD)])
@pytest.mark.parametrize("name", ZONED)
def test_a_resume_under_other_rules_gives_one_table(name, first, then, out, use_rules):
    use_rules(first)
    Staged(out, parts=[0, 2], **JOBS[name])
    use_rules(then)
    presorted.build(out=out, **JOBS[name])
    assert holds_present_rows(out, name)


def test_a_job_whose_local_bound_has_moved_is_another_job(out, use_rules):
    use_rules(OLD)
    Staged(out, parts=[0], **TYPED["zoned-slice"])
    use_rules(NEW)
    with pytest.raises(presorted.InputError, match=r'an unfinished job .*"2028-01-01T01:00"'):
        presorted.build(out=out, **TYPED["zoned-slice"])


def test_a_commit_rebuilds_just_the_parts_that_other_rules_have_changed(out, use_rules):
    use_rules(OLD)
    staged = Staged(out, **JOBS["local-hours"])
    use_rules(NEW)
    assert staged.commit() == [2]  # It alone has rows from November.


@pytest.mark.parametrize("name", ZONED)
def test_a_dataset_of_newer_rules_opens_under_older_ones(name, out, use_rules):
    presorted.build(out=out, **JOBS[name])
    use_rules(OLD)
    assert presorted.open(out).to_arrow().equals(rows_in(out))
    assert presorted.verify(out).ok
    assert OTHER_RULES in presorted.verify(out, regenerate=True).faults[0].reason


@pytest.mark.parametrize(("name", "cause"), CAUSES.items())
def test_an_old_part_among_new_ones_is_a_fault_that_repair_mends(name, cause, out):
    presorted.build(out=out, **JOBS[name])
    part = parts_of(out)[2]
    shutil.copy(HERE / "release-1.2" / name / part.relative_to(out), part)
    (fault,) = presorted.verify(out).faults
    assert fault.file == str(part.relative_to(out))
    assert cause in fault.reason
    assert presorted.verify(out, repair=True).ok
    assert holds_present_rows(out, name)


def test_a_worker_leaves_it_and_says_why(shared_service):
    out = stored("point-mass", shared_service.root / "outdated")
    before = snapshot(out)
    status = shared_service.client.submit(out="outdated", **JOBS["point-mass"]).wait()
    assert CORRECTED in status.warning
    assert snapshot(out) == before


def test_keep_removes_a_run_that_had_other_rules(tmp_path):
    make_root(Location.parse(tmp_path))
    out = stored("zoned-slice", tmp_path / "keys/old")
    removal(tmp_path, presorted.open(out).spec).start()
    assert not out.exists()


def test_a_zoned_part_has_the_record_that_release_1_2_reads(out, use_rules):
    use_rules(OLD)
    presorted.build(out=out, **JOBS["zoned-slice"])
    for new, old in zip(parts_of(out), parts_of(HERE / "release-1.2/zoned-slice"), strict=True):
        records = [pq.read_metadata(part).metadata[b"presorted"] for part in (new, old)]
        assert records[0] == records[1]


def test_statistics_of_the_wrong_width_are_found_and_repaired(out):
    rows = rows_in(stored("wide-statistics", out))
    (fault,) = presorted.verify(out).faults
    assert fault.reason == "the statistics of 'narrow' in row group 0 do not match its rows"
    assert presorted.verify(out, repair=True).ok
    assert pq.read_table(out, filters=[("narrow", ">", 0)]).equals(rows)


def test_the_manual_lists_every_correction():
    manual = (HERE.parents[1] / "docs/format.md").read_text()
    assert [each.name for each in CORRECTIONS if f"| `{each.name}` |" not in manual] == []


def test_only_the_corrections_behind_a_column_are_named():
    columns = {
        "a": 'hidden(cast(value, "decimal(9, 2)") % 0.05)',
        "b": "a + 1",
        "c": 'format("{}", cast(value, "float32"))',
    }
    table = make_table(n=1, seed=1, with_columns=columns)
    for name, meant in (("b", ["decimal-division"]), ("c", ["float32-text"]), ("value", [])):
        assert [each.name for each in table.corrections_behind([name])] == meant
