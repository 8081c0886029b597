"""A slice holds its table's own rows, and is a whole dataset with its own size and cost."""

import json
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted.job_arguments import make_request
from presorted_worker.distributions.families.integers import Integers
from presorted_worker.spec.codec import decode_spec, encode_spec
from support.command import in_process
from support.reports import JANUARY, flip_bit, part

KEYS = [
    "normal",
    "histogram([0, 1, 1, 2], weights=[1, 1, 1])",
    "choice([0.5, 1.5, 9], weights=[1, 2, 5])",
    "poisson(4)",
    "integers(0, 2^64)",
    "integers(-2^63, -2^63 + 50)",
    "integers(0, 2^64, unique=true)",
    "integers(-5, 200000, unique=true)",
    "round(normal(0, 1), 1)",
    "round(lognormal(3, 1))",
    "mixture([normal(0, 1), uniform(5, 6)])",
    "mixture([poisson(3), integers(100, 200)])",
    JANUARY,
    'timestamps("2026-01-01", "2026-01-03", daily=[0, 1, 5], step="10min")',
    'sequence("2026-01-01", step="10s", each=1000)',
    "sequence(0.5, 0.1, 7)",
]
COLUMNS = {"id": "sequence(1)", "at": "sorted(uniform)", "x": "per(id % 9, uniform) + normal"}


def random_table(key, order):
    random = np.random.default_rng([KEYS.index(key), len(order)])
    n, seed = int(random.integers(66_000, 140_000)), int(random.integers(2**63))
    method = str(random.choice(["online", "spacings"]))
    return {"n": n, "distribution": key, "seed": seed, "order": order, "method": method}, random


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ascending", "descending"])
@pytest.mark.parametrize("key", KEYS)
def test_slices_cut_at_random_places_join_into_the_whole_table(key, order):
    job, random = random_table(key, order)
    keys, table = presorted.sample(**job), job | {"with_columns": COLUMNS}
    whole = presorted.table(**table).to_arrow()
    places = [*random.integers(job["n"], size=3).tolist(), 0, 65_535, 65_536, job["n"] - 1]

    by_rank = pairwise([None, *sorted(places), None])
    pieces = [presorted.table(**table, ranks=each).to_arrow() for each in by_rank]
    assert pa.concat_tables(pieces).equals(whole)

    # A bound that is a row's key lies on a tie, if the key has any.
    pieces = []
    for low, high in pairwise([None, *np.sort(keys[places]), None]):
        inside = (True if low is None else keys >= low) & (True if high is None else keys < high)
        assert presorted.sample(**job, between=(low, high)).tobytes() == keys[inside].tobytes()
        pieces.append(presorted.table(**table, between=(low, high)).to_arrow())
    assert pa.concat_tables(pieces[:: -1 if order == "descending" else 1]).equals(whole)


@pytest.mark.parametrize(
    ("key", "low", "high"),
    [
        ("poisson(4)", 2.5, "4.5"),
        ("poisson(4)", -1e30, 1e30),
        ("poisson(4)", 1e30, None),
        ("integers(0, 2^64)", -1, "2^63"),
        ("integers(2^64 - 9, 2^64)", 2**64 - 5, 2**64),
        ("round(uniform(0, 1), 1)", "0.3", 0.7),
        ("normal", "-inf", 0),
        ("uniform", 0.5, 0.5),
        ("uniform", 2, 3),
    ],
)
def test_a_bound_need_not_be_a_value_of_the_key(key, low, high):
    def number(bound):
        if bound == "2^63":
            return 2**63
        return float(bound) if isinstance(bound, str) else bound

    job = {"n": 500, "distribution": key, "seed": 1}
    least, end = number(low), np.inf if high is None else number(high)
    expected = [each for each in presorted.sample(**job).tolist() if least <= each < end]
    chunks = presorted.stream(**job, between=(low, high), chunk_rows=7)
    assert [value for chunk in chunks for value in chunk.tolist()] == expected


CUTS = [
    {"between": ("2026-01-10T06:00", date(2026, 1, 20))},
    {"ranks": (1234, 5000)},
    {"between": ("2026-01-10", "2026-01-10")},
    {"ranks": (7, 7)},
    {"ranks": (7, 8)},
]


@pytest.fixture(scope="module", params=list(product(CUTS, ["ascending", "descending"])), ids=str)
def built(request, tmp_path_factory):
    """A slice as a dataset, partitioned if it ascends, and its rows as `table` gives them."""
    cut, order = request.param
    job = {"n": 9000, "distribution": JANUARY, "seed": 3, "order": order, **cut}
    job["with_columns"] = COLUMNS | {"day": 'cast(key(plus=exponential(1e5)), "date")'}
    layout = {"rows_per_file": 1000, "rows_per_group": 300}
    layout["partition_by"] = "day" if order == "ascending" else None
    data = presorted.build(out=tmp_path_factory.mktemp("slice"), **job, **layout)
    return data, presorted.table(**job).to_arrow()


def test_a_slice_is_a_whole_dataset_of_its_own_rows(built):
    data, rows = built
    assert (data.n, data.spec.n) == (len(rows), 9000)
    assert data.to_arrow().equals(rows)
    assert data.to_arrow((min(5, data.n), None)).equals(rows[5:])


def test_a_slice_has_only_the_files_and_partitions_of_its_own_rows(built):
    data, rows = built
    assert sum(pq.read_metadata(file).num_rows for file in data.files) == data.n
    if data.spec.partition_by and data.n:
        days = {f"date={time:%Y-%m-%d}" for time in rows["value"].to_pylist()}
        assert {entry.name for entry in Path(data.path).iterdir()} == {*days, "_SUCCESS"}


def test_a_slice_verifies_with_its_own_count(built):
    data, _ = built
    checked = presorted.verify(data, regenerate=True)
    assert (checked.n, checked.ok) == (data.n, True)


def test_info_gives_a_slices_count_and_the_ranks_that_its_ids_show(built):
    data, rows = built
    found = presorted.info(data)
    assert found.n == data.n
    assert sum(each.rows for each in found.histogram) == data.n
    start, stop = found.slice["ranks"]
    if data.spec.order == "ascending":
        ids = range(start + 1, stop + 1)
    else:
        ids = range(9000 - start, 9000 - stop, -1)
    assert rows["id"].to_pylist() == list(ids)


def test_a_slice_is_repeated_repaired_and_told_from_another(tmp_path):
    job = {"n": 5000, "seed": 1, "rows_per_file": 1000, "out": tmp_path / "a"}
    rows = presorted.build(**job, between=(0.25, 0.75)).read()
    assert presorted.build(**job | {"seed": None}, between=("0.25", "7.5e-1")).n == len(rows)
    with pytest.raises(presorted.InputError, match=r"another dataset \(between \(0.25, 0.75\)"):
        presorted.build(**job, between=(0.25, 0.8))
    flip_bit(part(job["out"], 1))
    assert presorted.verify(job["out"], repair=True).repaired == ("part-000001.parquet",)
    assert np.array_equal(presorted.open(job["out"]).read(), rows)


def test_one_second_of_a_trillion_rows_fills_only_the_blocks_of_that_second(tmp_path, monkeypatch):
    filled, fill = set(), Integers.fill

    def noting(self, block, *others):
        filled.add(block.start)
        fill(self, block, *others)

    monkeypatch.setattr(Integers, "fill", noting)
    second = ("2026-01-17T12:00:00", "2026-01-17T12:00:01")
    data = presorted.build(1e12, distribution=JANUARY, seed=1, between=second, out=tmp_path)
    assert data.n == pytest.approx(1e12 / 31 / 86_400, rel=0.01)
    assert 0 < len(filled) <= data.n // 65_536 + 2
    assert presorted.verify(data).ok


def test_the_limits_are_those_of_the_slice(tmp_path):
    century = 'timestamps("2000-01-01", "2100-01-01")'
    job = {"n": 1e12, "distribution": century, "seed": 1, "rows_per_file": 500}
    around_midnight = ("2050-01-01T23:59:58", "2050-01-02T00:00:02")
    data = presorted.build(**job, partition_by="hour", between=around_midnight, out=tmp_path / "a")
    assert list(presorted.info(data).partition_rows) == ["hour=2050-01-01-23", "hour=2050-01-02-00"]
    for cut in ({"between": (None, "2050-01-01")}, {"ranks": (0, 5e11)}):
        with pytest.raises(presorted.InputError, match="files, and the limit is"):
            presorted.build(**job, **cut, out=tmp_path / "b")
    with pytest.raises(presorted.InputError, match="the limit on partitions"):
        make_request(n=1e6, distribution=century, partition_by="hour", ranks=(0, 5e5), out="b")


def test_bounds_outside_the_window_give_no_rows_and_a_warning(tmp_path, caplog):
    job = {"distribution": JANUARY, "partition_by": "day", "between": ("2027-01-01", None)}
    assert presorted.build(100, out=tmp_path, **job).n == 0
    assert "from 2027-01-01T00:00:00Z lies outside the key's window" in caplog.text
    assert presorted.verify(tmp_path).ok


@pytest.mark.parametrize(("n", "shards"), [(10, 3), (2, 5), (7, 1)])
def test_shards_are_equal_ranges_that_make_up_the_table(capsys, n, shards):
    command = ["sample", "-n", n, "--seed", 1]
    texts = [in_process(capsys, *command, "--shard", f"{k}/{shards}").out for k in range(shards)]
    assert "".join(texts) == in_process(capsys, *command).out
    assert {len(text.split()) for text in texts} <= {n // shards, -(-n // shards)}


def test_a_dry_run_gives_the_exact_count(capsys):
    words = ["-n", "1e9", "--seed", 2, "--distribution", "normal", "--between", -1e-4, "1e-4"]
    found = json.loads(
        in_process(capsys, "submit", *words, "--out", "a", "--dry-run", "--json").out
    )
    rows = presorted.sample(1e9, seed=2, distribution="normal", between=(-1e-4, 1e-4))
    assert (found["n"], found["first_rows"][0]["value"]) == (len(rows), rows[0])
    assert found["slice"]["table_n"] == 10**9


@pytest.mark.parametrize(
    ("rate", "n"), [("1e6/day", 31_000_000), ("0.25/hour", 186), ("1k / Minute", 44_640_000)]
)
def test_a_rate_stands_for_its_rows_in_the_window(rate, n):
    specs = (make_request(n=each, distribution=JANUARY, seed=1, out="a").spec for each in (rate, n))
    assert encode_spec(next(specs)) == encode_spec(next(specs))


def test_placeholders_are_stored_and_then_filled_in_the_schedules_zone():
    window = 'timestamps("{date-1}", "{date}")'
    job = {"n": "100/hour", "distribution": window, "between": ("{date-1}T06:00", "{at}")}
    spec = make_request(**job, out="a", template=True).spec
    assert decode_spec(json.loads(json.dumps(encode_spec(spec))), spec.format) == spec
    values = {"date-1": "2026-03-29", "date": "2026-03-30", "at": "2026-03-30T00:30:00Z"}
    run = spec.with_bounds_filled(values.get, "Europe/Paris")
    assert run.between == ("2026-03-29T04:00:00Z", "2026-03-30T00:30:00Z")
    key = spec.distribution.filled(values.get, "Europe/Paris")
    assert replace(run, distribution=key).n == 2300  # The clocks went forward that day.


def test_only_a_slice_is_stored_in_format_3():
    def stored(**cut):
        spec = make_request(n=10, seed=1, distribution=JANUARY, out="a", **cut).spec
        return spec.format, encode_spec(spec)

    assert stored(ranks=(0, 10)) == stored(between=(None, None)) == stored()
    assert stored(shard="1/2") == stored(ranks="5:") == (3, stored(ranks=(5, 10))[1])
    noon = ("2026-01-05T13:00+01:00", datetime(2026, 1, 5, 12, tzinfo=UTC), "2026-01-05 12:00")
    for low in noon:
        assert stored(between=(low, None))[1]["between"] == ["2026-01-05T12:00:00Z", None]
    assert stored()[0] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--between 1", "--between needs 2 values"),
        ("--between 2 1", "the low bound first"),
        ("--between nan 1", "the low bound of between must be a number"),
        ("--between 0 2026-01-01", "the high bound of between must be a number"),
        ("--between 0 {date}", "must be a number"),
        ("TIMES --between 0 1", "must be an ISO date or time"),
        ("TIMES --between 2026-02-30 inf", "must be an ISO date or time"),
        ("TIMES --between {date-1} {date}", "only a schedule fills in {date-1}"),
        ("TIMES --between {day} inf", "unknown placeholder"),
        ("--between 0 1 --ranks 0:5", "only one of between and ranks"),
        ("--ranks 5", "must be A:B"),
        ("--ranks 5:2", "5 or more"),
        ("--ranks 0:11", "at most 10"),
        ("--shard 0/2", "a shard needs a seed"),
        ("--seed 1 --shard 2/2", "the last of 2 is 1/2"),
        ("--seed 1 --shard 0/0", "1 or more"),
        ("--seed 1 --shard 3", "must be K/M"),
        ("-n 5/day", "needs timestamps(start, end)"),
        ("TIMES -n -5/day", "0 or more"),
        ("TIMES -n 5/week", "unknown unit of a rate"),
        ("TIMES -n 1e15/second", "must be at most"),
    ],
)
def test_a_bad_slice_gets_one_clear_line(capsys, tmp_path, words, message):
    words = words.replace("TIMES", "--distribution " + JANUARY.replace(" ", "")).split()
    for command in (["sample"], ["run", "--out", tmp_path / "a"]):
        (line,) = in_process(capsys, *command, "-n", 10, *words, code=2).err.splitlines()
        assert message in line
    assert not list(tmp_path.iterdir())


def test_a_worker_counts_the_rows_that_the_client_did_not(service):
    job = {"n": 1e12, "distribution": "normal", "seed": 5, "between": (0, 1e-8)}
    queue = service.client._queue
    (uncounted,) = queue.submit([make_request(out="a", try_laws=False, **job)])
    counted, rows = service.client.submit(out="b", **job), len(presorted.sample(**job))
    assert (queue.status(uncounted.id).n, counted.status().n) == (0, rows)
    service.worker(1)
    status = service.client.job(uncounted.id).wait(120)
    assert (status.n, status.rows_done, presorted.open(status.path).n) == (rows, rows, rows)
