import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.dataset.parquet.footer import BadPart
from presorted_worker.dataset.parquet.part_reader import Part
from presorted_worker.dataset.storage.location import Location
from support.reports import KINDS, build, flip_bit, forge, part


def cut(folder):
    part(folder, 1).write_bytes(part(folder, 1).read_bytes()[:9000])


def swap(folder):
    first, second = part(folder, 0).read_bytes(), part(folder, 2).read_bytes()
    part(folder, 0).write_bytes(second)
    part(folder, 2).write_bytes(first)


def from_another_job(folder, n=10_000):
    build(folder.parent / "other", n, seed=2)
    shutil.copy(part(folder.parent / "other", 0), part(folder, 0))


def from_another_tool(folder):
    pq.write_table(pa.table({"value": [0.5]}), part(folder, 1))


DAMAGE = {
    "flipped bit": (lambda f: flip_bit(part(f, 1)), {1: "row group 0 fails its page checksum"}),
    "cut file": (cut, {1: "it is cut short or its footer is damaged"}),
    "empty file": (
        lambda f: part(f, 0).write_bytes(b""),
        {0: "it is cut short or its footer is damaged"},
    ),
    "missing part": (lambda f: part(f, 3).unlink(), {3: "it is missing"}),
    "swapped parts": (swap, {0: "it holds the rows of part 2", 2: "it holds the rows of part 0"}),
    "another job's part": (from_another_job, {0: "it is from another job (seed 2)"}),
    "another tool's part": (from_another_tool, {1: "presorted did not write it"}),
}


@pytest.fixture
def folder(tmp_path):
    build(tmp_path / "data")
    return tmp_path / "data"


def faults(report):
    return {fault.file: fault.reason for fault in report.faults}


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def identities(folder):
    return {file.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("distribution", KINDS)
@pytest.mark.parametrize(("order", "compact"), [("ascending", False), ("descending", True)])
def test_an_honest_dataset_of_any_kind_and_size_passes(tmp_path, distribution, order, compact):
    for n in (0, 1, 2, 10_000):
        data = build(tmp_path / str(n), n, distribution=distribution, order=order, compact=compact)
        report = presorted.verify(data, regenerate=True)
        tests = 6 if "histogram" in distribution else 5  # Its point mass has one too.
        assert (report.ok, report.n, report.faults, len(report.fit)) == (True, n, (), tests), report


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_named_by_file_and_fault_and_no_fit_is_given(folder, kind):
    damage, expected = DAMAGE[kind]
    damage(folder)
    before = contents(folder)
    report = presorted.verify(folder)
    assert faults(report) == {part(folder, i).name: reason for i, reason in expected.items()}
    assert (report.ok, report.fit, report.repaired) == (False, {}, ())
    assert contents(folder) == before


@pytest.mark.parametrize("kind", DAMAGE)
def test_repair_restores_the_bytes_and_touches_only_the_bad_parts(folder, kind):
    damage, expected = DAMAGE[kind]
    sound = contents(folder)
    damage(folder)
    before = identities(folder)
    report = presorted.verify(folder, repair=True)
    bad = tuple(part(folder, index).name for index in expected)
    assert (report.ok, report.repaired, len(report.fit)) == (True, bad, 5)
    assert contents(folder) == sound
    assert {name for name, now in identities(folder).items() if now != before.get(name)} == set(bad)


def test_repair_moves_another_tools_file_aside_and_does_not_delete_it(folder):
    from_another_tool(folder)
    foreign = part(folder, 1).read_bytes()
    presorted.verify(folder, repair=True)
    assert (folder.parent / "data.part-000001.parquet.foreign").read_bytes() == foreign


@pytest.mark.parametrize("name", ["part-000004.parquet", "notes.txt", ".hidden"])
def test_an_extra_file_is_a_fault_that_repair_leaves_alone(folder, name):
    shutil.copy(part(folder, 3), folder / name)
    report = presorted.verify(folder, repair=True)
    assert faults(report) == {name: "it does not belong to the dataset"}
    assert (report.ok, report.repaired, len(report.fit)) == (False, (), 5)
    assert (folder / name).exists()


def test_a_missing_or_filled_success_marker_is_found_and_repaired(folder):
    marker = folder / "_SUCCESS"
    marker.write_text("done")
    assert faults(presorted.verify(folder)) == {"_SUCCESS": "it is not empty"}
    marker.unlink()
    assert faults(presorted.verify(folder)) == {"_SUCCESS": "it is missing"}
    assert presorted.verify(folder, repair=True).repaired == ("_SUCCESS",)
    assert marker.read_bytes() == b""


def test_repair_does_not_guess_between_two_jobs_with_as_many_parts(tmp_path):
    folder = tmp_path / "data"
    build(folder, 5000)
    from_another_job(folder, 5000)
    before = contents(folder)
    assert not presorted.verify(folder).ok
    with pytest.raises(presorted.DatasetError, match=r"seed 2.*seed 1.*remove the stray"):
        presorted.verify(folder, repair=True)
    assert contents(folder) == before


def test_a_dataset_with_no_readable_footer_is_reported_but_cannot_be_repaired(tmp_path):
    build(tmp_path / "data", 100)
    part(tmp_path / "data", 0).write_bytes(b"PAR1")
    report = presorted.verify(tmp_path / "data")
    assert (report.ok, report.n, list(faults(report))) == (False, None, ["part-000000.parquet"])
    with pytest.raises(presorted.DatasetError, match="build it again"):
        presorted.verify(tmp_path / "data", repair=True)


@pytest.mark.slow
def test_a_changed_byte_anywhere_in_a_file_is_a_fault_that_repair_mends(tmp_path):
    folder = tmp_path / "data"
    spec = build(folder, 12, rows_per_file=4, rows_per_group=2).spec
    file = part(folder, 1)
    sound = file.read_bytes()
    for offset in range(len(sound)):
        for bits in (0x01, 0x10):
            file.write_bytes(sound[:offset] + bytes([sound[offset] ^ bits]) + sound[offset + 1 :])
            with pytest.raises(BadPart):
                Part(Location.parse(file), spec, 1).check(lambda _rank, _batch: None)
        if offset % 16 == 0:
            assert presorted.verify(folder, repair=True).repaired == (file.name,), offset
            assert file.read_bytes() == sound
            (tmp_path / f"data.{file.name}.foreign").unlink(missing_ok=True)


@pytest.mark.parametrize("rank", [3000, 3500])
def test_rows_out_of_order_within_or_between_row_groups_are_found(tmp_path, rank):
    values = presorted.sample(10_000, seed=1)
    values[[rank - 1, rank]] = values[[rank, rank - 1]]
    report = presorted.verify(forge(tmp_path / "data", values))
    assert faults(report) == {"part-000001.parquet": f"it is out of order at rank {rank:,}"}


def test_files_out_of_order_with_each_other_are_both_named(folder):
    forge(folder.parent / "forged", presorted.sample(10_000, seed=1) * 0.9)
    shutil.copy(part(folder.parent / "forged", 3), part(folder, 3))
    assert faults(presorted.verify(folder)) == {
        "part-000002.parquet": "it is out of order with part-000003.parquet",
        "part-000003.parquet": "it is out of order with part-000002.parquet",
    }


def test_a_repeated_unique_key_is_a_fault(tmp_path):
    keys = "integers(0, 1000000, unique=true)"
    values = presorted.sample(100, distribution=keys, seed=1)
    values[50] = values[49]
    report = presorted.verify(forge(tmp_path / "data", values, distribution=keys))
    assert faults(report) == {"part-000000.parquet": "it is out of order at rank 50"}


def test_only_regenerate_notices_one_value_off_by_its_last_bit(tmp_path):
    honest = presorted.sample(10_000, seed=1)
    values = honest.copy()
    values[6000] = np.nextafter(values[6000], 1)
    data = forge(tmp_path / "data", values)
    assert presorted.verify(data).ok
    (fault,) = presorted.verify(data, regenerate=True).faults
    assert (fault.file, fault.reason[:13]) == ("part-000002.parquet", "rank 6,000 is")
    assert presorted.verify(data, regenerate=True, repair=True).repaired == (fault.file,)
    assert np.array_equal(presorted.open(data.path).read(), honest)


@pytest.mark.parametrize(("error", "ok"), [(1e-12, True), (1e-9, False)])
def test_regenerate_allows_only_for_the_rounding_of_another_platform(tmp_path, error, ok):
    values = presorted.sample(1000, distribution="normal", seed=1) * (1 + error)
    data = forge(tmp_path / "data", values, distribution="normal")
    assert presorted.verify(data, regenerate=True).ok is ok


def test_progress_rises_from_nothing_to_every_row(folder):
    calls = []
    presorted.verify(folder, progress=lambda *call: calls.append(call))
    assert (calls[0], calls[-1], len(calls)) == ((0, 10_000), (10_000, 10_000), 13)
    assert calls == sorted(calls)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"repair": "no"}, "repair must be"), ({"progress": True}, "progress must be")],
)
def test_bad_options_are_refused(folder, options, cause):
    with pytest.raises(presorted.InputError, match=cause):
        presorted.verify(folder, **options)
