"""`lookup` gives what a join with its file would, and the job holds no more of the file."""

import csv
import random
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted import InputError
from presorted.job_arguments import make_table
from presorted_worker.spec.codec import decode_column
from support.command import quick_cli
from support.data_files import workbook

PRODUCTS = "sku,price,name,secret\n1,9.5,pen,alpha\n2,,ink,beta\n3,20,pad,gamma\n"
PRICE = 'lookup({}, "products.csv", on="sku", column="price"{})'
ODD_TEXTS = ["a \"b\" 'c'", "{date}\n{0}", "\u201cx\u201d\\", "2026-01-01", "2 weeks", "", "\0"]
TYPED = [
    pa.array([True, False]),
    pa.array([-128, 127], pa.int8()),
    pa.array([-(2**31), 7], pa.int32()),
    pa.array([-(2**63), 2**63 - 1]),
    pa.array([0, 2**64 - 1], pa.uint64()),
    pa.array([0.1, -3e38], pa.float32()),
    pa.array([2.0, -1e-300]),
    pa.array([Decimal("12.50"), Decimal("-0.01")], pa.decimal128(10, 2)),
    pa.array([Decimal("1" * 20 + "." + "7" * 18), Decimal(3)], pa.decimal128(38, 18)),
    pa.array([date(2026, 1, 31), date(1, 1, 1)]),
    pa.array([datetime(2026, 1, 1, tzinfo=UTC), datetime(1969, 5, 6, 7, 8, 9, 10, tzinfo=UTC)]),
    pa.array(ODD_TEXTS),
]


@pytest.fixture(autouse=True)
def _products(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("products.csv").write_text(PRODUCTS)


def rows(n, **columns):
    return presorted.table(n, seed=1, with_columns={"row": "sequence"} | columns).to_arrow()


def found(n, expression, **earlier):
    return rows(n, **earlier, found=expression)["found"].to_pylist()


def stored(expression):
    (column,) = make_table(n=1, seed=1, with_columns={"x": expression}).with_columns
    return str(column.form)


def write_csv(name, lines, **options):
    with Path(name).open("w", newline="") as file:
        csv.writer(file, **options).writerows(lines)


@pytest.mark.slow
def test_the_largest_file_agrees_with_a_join():
    generator = random.Random(1)
    skus = [f"SKU-{number:06}" for number in generator.sample(range(12_000), 10_000)]
    products = pa.table(
        {
            "sku": skus,
            "name": [f"Stainless steel bottle, no. {generator.random():.6f}" for _ in skus],
            "shelf": [generator.choice(["cold " * 30, "dry " * 30, None]) for _ in skus],
            "since": [date.fromordinal(730_000 + generator.randrange(9000)) for _ in skus],
        }
    )
    pq.write_table(products, "p.parquet")
    names = products.column_names[1:]
    columns = {name: f'lookup(sku, "p.parquet", "sku", "{name}", null)' for name in names}
    orders = rows(50_000, sku='format("SKU-{:06}", integers(0, 12000))', **columns)
    query = "select name, shelf, since from picks left join products using (sku) order by row"
    with duckdb.connect(config={"threads": 1}) as db:
        db.register("picks", orders.select(["row", "sku"]))
        joined = db.execute(query).fetchall()
    assert list(zip(*orders.select(names).to_pydict().values(), strict=True)) == joined
    assert 0.1 < orders["name"].null_count / len(orders) < 0.2


@pytest.mark.parametrize("repeats", [1, 40])  # Values that repeat are stored in another way.
@pytest.mark.parametrize("values", TYPED, ids=lambda values: str(values.type))
def test_the_result_has_the_type_and_the_nulls_of_the_column(values, repeats):
    values = pa.concat_arrays([values, pa.nulls(1, values.type)] * repeats)
    count = len(values)
    pq.write_table(pa.table({"id": range(count), "v": values}), "t.parquet")
    table = rows(
        count + 1,
        listed=f'lookup(row % {count}, "t.parquet")',
        or_null='lookup(row, "t.parquet", default=null)',
        or_listed='lookup(row, "t.parquet", default=listed)',
    )
    wrapped = pa.concat_arrays([values, values[:1]])
    assert table["listed"].combine_chunks().equals(wrapped)
    assert table["or_listed"].combine_chunks().equals(wrapped)
    assert table["or_null"].combine_chunks().equals(pa.concat_arrays([values, values[-1:]]))


@pytest.mark.parametrize("kind", [pa.bool_(), pa.float64(), pa.date32(), pa.decimal128(20, 2)])
def test_a_column_of_nulls_keeps_its_type(kind):
    pq.write_table(pa.table({"id": [0], "v": pa.nulls(1, kind)}), "t.parquet")
    table = rows(1, a='lookup(0, "t.parquet")', b='lookup(1, "t.parquet", default=null)')
    assert [table[name].combine_chunks() for name in "ab"] == [pa.nulls(1, kind)] * 2


@pytest.mark.parametrize(
    ("cells", "x"),
    [
        (["7", "8"], "row + 7"),
        (["7.0", "8.0"], "row + 7"),
        (["007", "008"], 'format("{:03}", row + 7)'),
        (["NA", "FR"], 'when(row == 0, "NA", "FR")'),
        (["true", "false"], "row == 0"),
        (["31.01.2026", "01.02.2026"], 'cast("2026-01-31", "date") + row'),
        (["2026-01-31", "2026-02-01"], 'sequence("2026-01-31T23:00", step="1h")'),
        (["2026-01-31 23:00", "2026-02-01 00:00"], 'sequence("2026-01-31T23:00", step="1h")'),
        (["2026-01-31 09:00", "2026-01-31 09:01"], 'format("2026-01-31T09:0{row}")'),
    ],
)
def test_each_kind_of_key_is_matched(cells, x):
    write_csv("k.csv", [("k", "v"), *zip(cells, "ab", strict=True)])
    assert found(2, f'lookup({x}, "k.csv", default="none")') == ["a", "b"]


def test_text_against_integers_is_refused_with_a_remedy_that_works():
    Path("codes.csv").write_text("code,v\n001,9.5\n003,20\n")
    for lookup, x, remedy in [
        (PRICE.format("{}", ", default=0"), 'format("{}", 2 * row + 1)', 'cast(x, "decimal(38)")'),
        ('lookup({}, "codes.csv", default=0)', "2 * row + 1", 'format("{:03}", x)'),
    ]:
        with pytest.raises(InputError, match="case or lookup") as caught:
            found(2, lookup.format("x"), x=x)
        assert remedy in str(caught.value)
        assert found(2, lookup.format(remedy), x=x) == [9.5, 20]


def test_an_unlisted_value_takes_the_default_or_fails_and_a_null_gives_null():
    x = "when(row == 4, null, row)"
    assert found(5, PRICE.format(x, ", default=-1")) == [-1, 9.5, None, 20, None]
    assert found(5, PRICE.format(x, ", default=row + 0.25")) == [0.25, 9.5, None, 20, None]
    with pytest.raises(InputError, match="at rank 3, the case or lookup of sku does not list 4"):
        found(5, PRICE.format("sku", ""), sku="row + 1")


def test_lookups_nest_and_stand_wherever_an_expression_does():
    Path("makers.csv").write_text("name,maker\npen,A\nink,B\n")
    name = 'lookup({}, "products.csv", "sku", "name")'.format
    maker = f'lookup({name("lookup")}, "makers.csv", default={name(1)})'
    table = rows(
        60,
        lookup="row % 3 + 1",
        maker=f'format("by {{}}", {maker})',
        guarded=f'when(0 < row < 4, {name("row")}, "none")',
        favourite=f"per(lookup, {name('integers(1, 4)')})",
        rounded=f"round({PRICE.format('lookup', '')})",
    ).to_pydict()
    assert table["maker"] == ["by A", "by B", "by pen"] * 20
    assert table["guarded"][:5] == ["none", "pen", "ink", "pad", "none"]
    assert table["favourite"] == table["favourite"][:3] * 20
    assert table["rounded"][:3] == [10, None, 20]


def test_the_job_follows_from_the_two_columns_alone(caplog):
    header, *lines = [("SKU", "Price"), (3, 20), (None, 4.5), (1, 9.5), (2, None)]
    write_csv("a.csv", [header, ("3", "20,0"), ("2", "NA"), ("1", "9,5")], delimiter=";")
    workbook(Path("a.xlsx"), notes=[["x"]], prices=[header, *lines])
    pq.write_table(pa.table(list(zip(*lines, strict=True)), names=header), "a.parquet")
    Path("b.csv").write_bytes("sku,año,price\n1,1,9.5\n1,2,0\n2,1,\n3,1,20\n".encode("cp1252"))
    others = [
        '"a.csv"',
        '"a.xlsx", sheet="prices", on="sku"',
        '"a.parquet", column="price"',
        '"b.csv", on="sku", column="price", where="año=1", encoding="cp1252"',
    ]
    texts = {stored(f"lookup(1, {each})") for each in others} | {stored(PRICE.format(1, ""))}
    assert texts == {"case(1, {1: 9.5, 2: null, 3: 20.0})"}
    assert caplog.messages == [
        f"a.{end}: skipped 1 row with no 'SKU'" for end in ("xlsx", "parquet")
    ]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("k,v\na,1\nb,2\na,1\n", "", "2 rows have \"a\" in 'k'"),
        ("k,v\n1,1\n1.0,2\n", "", "2 rows have 1 in 'k'"),
        ("k,v\n1.5,1\n", "", "on must hold integers, text, dates, times or flags"),
        ("k,v\n,1\n", "", "no row has a value in 'k'"),
        ("k,v\n", "", "no rows"),
        ("k,v,w\n1,2,3\n", ', on="k"', "column=\"NAME\" .* it has 'k', 'v', 'w'"),
        ("key,v\n1,2\n", ', on="kye"', "kye"),
        ("k,v\n1,2\n", ', dates="xyz"', "lookup: dates must be"),
        ("k,v\n1,2\n", ', weights="v"', "lookup: unknown parameter 'weights'"),
        ("k,v\n" + "".join(f"{k},1\n" for k in range(10_001)), "", "10,001 rows, and the limit"),
        ("k,v\n" + "".join(f"{k},{'x' * 7000}{k}\n" for k in range(99)), "", "600,000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_with_its_cause(content, options, cause):
    Path("bad.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        stored(f'lookup(1, "bad.csv"{options})')


def test_a_stored_lookup_is_refused():
    with pytest.raises(InputError, match="workers open no user files"):
        decode_column("x", PRICE.format(1, ""))


def test_a_file_of_jobs_finds_it_beside_itself_and_no_worker_needs_it(shared_service):
    Path("shop").mkdir()
    Path("shop/products.csv").write_text("sku,price\n1,{date}\n")
    Path("shop/jobs.toml").write_text(f"""
        seed = 1
        define.price = '{PRICE.format("sku", "")}'
        [[job]]
        out = "a"
        n = 2
        with_columns = {{ sku = 1, price = "price" }}
        [[schedule]]
        name = "nightly"
        cron = "0 2 * * *"
        out = "b/{{date}}"
        n = 2
        with_columns = {{ sku = 1, price = "price" }}
    """)
    own = f"own = {PRICE.format(1, '')}"
    env = shared_service.env
    quick_cli("schedule", "add", "--file", "shop/jobs.toml", "--with", own, env=env)
    quick_cli("run", "--file", "shop/jobs.toml", "--with", own, env=env)
    Path("shop/products.csv").unlink()
    shared_service.client.run_schedule("nightly", at="2026-01-05T02:00")[0].wait(60)
    for out in ("a", "b/2026-01-05"):
        built = pq.read_table(shared_service.root / out, columns=["own", "price"]).to_pydict()
        assert built == {"own": [9.5] * 2, "price": ["{date}"] * 2}


@pytest.mark.parametrize(  # Text is cast to a decimal, and fails as any such cast does.
    "values", [each for each in TYPED[:-1] if not pa.types.is_decimal(each.type)]
)
def test_a_default_of_another_type_is_named(values):
    pq.write_table(pa.table({"k": [0, 1], "v": values}), "t.parquet")
    with pytest.raises(InputError, match="the default \"none\" does not suit 'v'"):
        found(3, 'lookup(row, "t.parquet", default="none")')


@pytest.mark.parametrize("type", ["int8", "int32", "int64"])
def test_a_float_default_widens_any_integers(type):
    pq.write_table(pa.table({"k": [0, 1], "v": pa.array([1, 2], type)}), "t.parquet")
    assert found(3, 'lookup(row, "t.parquet", default=-0.5)') == [1, 2, -0.5]


@pytest.mark.parametrize("count", [4, pytest.param(10_000, marks=pytest.mark.slow)])
def test_floats_that_no_constant_spells_keep_their_bits(count):
    values = [-0.0, 0.0, 1.7976931348623157e308, -3e300, *(row / 7 for row in range(count - 4))]
    pq.write_table(pa.table({"k": range(count), "v": values}), "t.parquet")
    assert repr(found(count, 'lookup(row, "t.parquet")')) == repr(values)
