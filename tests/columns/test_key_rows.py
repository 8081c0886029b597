"""The functions of a key's rows give what DuckDB's window functions give, from any rank."""

import random
import tracemalloc
from contextlib import closing

import duckdb
import pyarrow as pa
import pytest

import presorted
from presorted import InputError
from support.columns import JANUARY, table
from support.tables import read_parts

_INPUTS = {
    "place": "sequence(0)",
    "ts": f"sorted({JANUARY})",
    "i": "nullable(integers(-1000, 1000), 0.3)",
    "u": "integers(0, 1e9) + 0",
    "rare": "nullable(integers(1, 9), 0.97)",
    "d": 'nullable(cast(normal(0, 50), "decimal(12, 2)"), 0.1)',
    "wide": 'cast(normal(0, 1e25), "decimal(32, 4)")',
    "real": "nullable(normal, 0.2)",
    "word": 'nullable(choice(["a", "b", "c"]), 0.2)',
    "note": "text(integers(0, 4))",
}
_SUMMED = ["i", "u", "rare", "d", "wide"]
_KEYS = [
    "zipf(1.3, items=50)",
    "integers(0, 3)",
    "round(normal, 1)",
    "sequence(0, each=7)",
    "mixture([0.5, uniform], [1, 1])",
    'timestamps("2026-01-01", "2026-01-09", step="1d")',
]
_SQL = {
    "running_sum": "sum({}) over (partition by value order by place rows unbounded preceding)",
    "sum_by_key": "sum({}) over (partition by value)",
    "previous": "lag({}) over (partition by value order by place)",
}


def _random_columns(generator):
    """Return columns that build on each other, each as its text and its steps in SQL."""
    numbers = list(_SUMMED)
    columns = {"n": ("row_number()", ["row_number() over (partition by value order by place)"])}
    for name in ("ts", "word", "note", "real"):
        columns[f"last_{name}"] = f"previous({name})", [_SQL["previous"].format(name)]
    columns["floats"] = "running_sum(real)", [_SQL["running_sum"].format("real")]
    for place, function in enumerate([*_SQL, *_SQL]):
        name = f"c{place}"
        x = generator.choice(numbers)
        text, steps = f"{function}({x})", [_SQL[function].format(x)]
        if x in ("i", "rare", "d") and generator.random() < 0.7:
            outer = generator.choice(list(_SQL))
            text = f"{outer}({text} - n)"
            steps.append(_SQL[outer].format(f"{name} - n"))
        elif x in _SUMMED:
            numbers += [name] * (x in ("i", "rare", "d"))
        if generator.random() < 0.4:
            text = f'when(word == "a", {text}, null)'
            steps.append(f"case when word = 'a' then {name} end")
        columns[name] = text, steps
    return columns


def _check_with_duckdb(rows, columns):
    with closing(duckdb.connect(config={"threads": 1})) as db:
        db.register("made", rows)
        for name, (text, steps) in columns.items():
            query = f"select *, {name} as ours from made"
            for step in steps:
                query = f"select * replace ({step} as {name}) from ({query})"
            differs = f"ours is distinct from {name}"
            if name == "floats":  # DuckDB adds in an order of its own.
                differs = f"coalesce(abs(ours - {name}) > 1e-9, {differs})"
            wrong = db.execute(f"select place from ({query}) where {differs} limit 3").fetchall()
            assert not wrong, text


def _reversed(rows):
    return rows.take(list(range(len(rows)))[::-1])


@pytest.mark.parametrize("seed", range(len(_KEYS)), ids=_KEYS)
def test_any_batch_slice_and_order_has_the_values_of_sql(seed):
    generator = random.Random(seed)
    columns = _random_columns(generator)
    texts = _INPUTS | {name: text for name, (text, _) in columns.items()}
    n = 300
    whole = table(n, texts, _KEYS[seed], seed).to_arrow()
    whole.validate(full=True)
    _check_with_duckdb(whole, columns)
    for order, expected in (("ascending", whole), ("descending", _reversed(whole))):
        start = generator.randrange(1, 100)
        stop = generator.randrange(200, n)
        part = table(n, texts, _KEYS[seed], seed, order=order, ranks=(start, stop))
        found = pa.Table.from_batches(part.batches(generator.randrange(30, 70)))
        assert found.equals(expected[start:stop])


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_keys_that_cross_blocks_and_files_have_the_values_of_sql(tmp_path, order):
    columns = _random_columns(random.Random(7))
    texts = _INPUTS | {name: text for name, (text, _) in columns.items()}
    job = {"distribution": "zipf(2, items=500)", "with_columns": texts, "order": order, "seed": 1}
    presorted.build(230_000, out=tmp_path / "t", rows_per_file=80_000, rows_per_group=30_000, **job)
    rows = read_parts(tmp_path / "t")
    _check_with_duckdb(rows, columns)
    assert rows["floats"].equals(presorted.table(230_000, **job).to_arrow()["floats"])


def test_a_draw_in_the_argument_is_the_same_from_any_slice():
    columns = {"a": "running_sum(normal) + sum_by_key(per(value, uniform) * uniform)"}
    columns["b"] = 'previous(format("{}", poisson(3)))'
    whole = table(99, columns, "integers(0, 2)").to_arrow()
    assert table(99, columns, "integers(0, 2)", ranks=(20, 70)).to_arrow().equals(whole[20:70])


def test_what_follows_from_a_sum_is_not_taken_to_follow_from_its_argument():
    columns = {"one": "value * 0 + 1", "sum": "running_sum(one)", "z": 'format("{one}/{sum}")'}
    found = table(60, columns, "choice([5])").to_arrow()["z"]
    assert found.to_pylist() == [f"1/{place}" for place in range(1, 61)]


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_the_longest_key_is_summed_in_constant_memory(order):
    n = 2**24
    columns = {"so_far": "running_sum(2)", "all": "sum_by_key(1)"}
    table(9, columns, "choice([5])").to_arrow()  # The kernels are loaded.
    rows = table(n, columns, "sequence(0, each=2^24)", order=order, ranks=(n // 2, n // 2 + 1))
    tracemalloc.start()
    try:
        (row,) = rows.to_arrow().to_pylist()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert row == {"value": 0, "so_far": n + 2 * (order == "ascending"), "all": n}
    assert peak < n  # This is one byte for each row.


def test_only_row_number_takes_a_longer_key():
    n = 10**12
    last = table(n, {"z": "row_number()"}, "choice([5])", ranks=(n - 1, n))
    assert last.to_arrow()["z"].to_pylist() == [n]


@pytest.mark.parametrize("function", list(_SQL))
@pytest.mark.parametrize(
    ("n", "key"),
    [
        (2**24 + 1, "choice([5])"),
        (2**26, "sequence(0, each=2^24 + 1)"),
        (1e9, "zipf(1.1, items=1e6)"),
        (1e9, "mixture([0.5, uniform], [1, 9])"),
    ],
)
def test_a_key_with_too_many_rows_is_refused_before_any_work(function, n, key):
    with pytest.raises(InputError, match=r"at most 16,777,216 rows of one key.*more keys"):
        table(n, {"z": f"{function}(1)"}, key)


def test_a_slice_that_misses_the_long_keys_is_made():
    rows = table(1e9, {"z": "sum_by_key(1)"}, "zipf(1.1, items=1e6)", between=(5000, 5001))
    counts = rows.to_arrow()["z"].to_pylist()
    assert set(counts) == {len(counts)}


@pytest.mark.parametrize("text", ["row_number()", "1 + running_sum(1)"])
@pytest.mark.parametrize(
    "key", [JANUARY, "normal", "sequence", "integers(0, 1e15)", "integers(0, 2e3, unique=true)"]
)
def test_a_key_that_hardly_repeats_is_refused_with_the_two_ways_that_work(key, text):
    with pytest.raises(InputError, match=r"hardly ever repeat; make the account.* walk"):
        table(1000, {"z": text}, key)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cumsum(x)", r"write running_sum\(x\)"),
        ("np.cumsum(x)", r"write running_sum\(x\)"),
        ("lag(x)", r"write previous\(x\)"),
        ("sum(x)", r"write sum_by_key\(x\)"),
        ("sum(x) OVER (partition by account)", r"write running_sum\(x\).*make that column the key"),
        ("row_number() over (order by x)", "with no over"),
        ("running_sum(x, by=account)", r"make that column the key.*\)\)$"),
        ("row_number", r"write row_number\(\)"),
        ("per(account, 1 + previous(x))", "cannot stand inside per; make the id the key"),
        ("running_sum(x > 0)", r"write when\(condition, 1, 0\)"),
        ("running_sum(deep)", "32 deep"),
    ],
)
def test_a_mistake_is_refused_with_the_way_to_write_it(text, message):
    columns = {"account": "poisson", "x": "normal", "half": "previous(" * 16 + "x" + ")" * 16}
    columns |= {"deep": "previous(" * 16 + "half" + ")" * 16, "z": text}
    with pytest.raises(InputError, match=message):
        table(10, columns, "integers(0, 3)")


@pytest.mark.parametrize(
    ("x", "rank", "type"),
    [
        ("2^62", 1, "int64"),
        ("-2^62", 2, "int64"),
        ("2^63", 1, "uint64"),
        ("value * 2e7 * 1e300", 1, "float64"),
        ('cast(9e37, "decimal(38, 0)")', 1, "decimal"),
    ],
)
def test_a_sum_that_overflows_fails_the_job(x, rank, type):
    with pytest.raises(InputError, match=f"^column 'z': at rank {rank}, .* not fit in {type}"):
        table(4, {"z": f"running_sum({x})"}, "choice([5])").to_arrow()
    with pytest.raises(InputError, match=f"not fit in {type}"):
        table(4, {"z": f"sum_by_key({x})"}, "choice([5])", ranks=(0, 1)).to_arrow()


@pytest.mark.parametrize("x", ["2^62", 'cast(9e37, "decimal(38, 0)")'])
def test_a_total_that_fits_is_exact_whatever_the_sums_on_the_way(x):
    columns = {"z": f"sum_by_key(when(row_number() <= 5, {x}, -{x}))"}
    assert table(10, columns, "choice([5])").to_arrow()["z"].to_pylist() == [0] * 10


def test_a_column_may_have_the_name_of_a_function():
    columns = {"previous": "row_number()", "row_number": "previous(previous)"}
    columns["z"] = 'format("{previous}/{}", row_number + 1)'
    assert table(2, columns, "choice([5])").to_arrow()["z"].to_pylist() == [None, "2/2"]
