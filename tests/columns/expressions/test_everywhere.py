"""An expression has the same rows however they are made, and works wherever a column does."""

import json

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.columns.draws import STRIP
from support.command import in_process
from support.tables import ORDERS, holds_table, rows_of

BIG = ORDERS | {"n": 2 * STRIP + 77}
ARGUMENTS = ["-n", 600, "--seed", 7, "--column", "ts", "--distribution", ORDERS["distribution"]]
for name, text in ORDERS["with_columns"].items():
    ARGUMENTS += ["--with", f"{name} = {text}"]


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_rows_are_the_same_for_any_batches_ranks_files_threads_and_order(order, tmp_path):
    whole, job = rows_of(BIG), BIG | {"order": order}
    expected = whole if order == "ascending" else whole.take(np.arange(len(whole))[::-1])
    for rows in (999, STRIP + 1):
        assert pa.Table.from_batches(presorted.table(**job).batches(rows)).equals(expected)
    for start, stop in ((0, 1), (STRIP - 3, STRIP + 2), (77, STRIP + 77)):
        assert presorted.table(**job, ranks=(start, stop)).to_arrow().equals(expected[start:stop])
    sizes = {"rows_per_file": 7001, "rows_per_group": 3000, "threads": 3}
    assert presorted.build(**job, **sizes, out=tmp_path / "t").to_arrow().equals(expected)


def test_rows_from_the_middle_of_a_huge_table_are_the_same_however_they_are_cut():
    job, start = ORDERS | {"n": 10**15}, 10**15 // 2 - 100
    rows = presorted.table(**job, ranks=(start, start + 300)).to_arrow()
    assert presorted.table(**job, ranks=(start + 99, start + 102)).to_arrow().equals(rows[99:102])
    backwards = presorted.table(**job, order="descending", ranks=(start - 100, start + 200))
    assert backwards.to_arrow().to_pylist() == rows.to_pylist()[::-1]


def test_a_column_depends_on_no_columns_but_those_that_it_names():
    names = ["product", "category", "price"]
    alone = {"other": "normal"} | {name: ORDERS["with_columns"][name] for name in names}
    assert rows_of(ORDERS | {"with_columns": alone})["price"].equals(rows_of(ORDERS)["price"])


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    return presorted.build(**BIG, partition_by="day", out=tmp_path_factory.mktemp("o") / "orders")


def test_another_engine_finds_the_relations_between_the_columns(orders):
    (found,) = duckdb.execute(
        """SELECT count(DISTINCT (customer, country)) = count(DISTINCT customer),
            count(DISTINCT price) <= 100,
            bool_and(email = 'user' || customer || '@example.com'),
            bool_and(abs(total - price * quantity) < 0.005 AND shipped >= ts),
            min(price) FILTER (category = 'laptop') > max(price) FILTER (category = 'book')
        FROM read_parquet(?)""",
        [f"{orders.path}/*/*.parquet"],
    ).fetchall()
    assert found == (True,) * 5


def test_verify_covers_expressions(orders, capsys):
    found = presorted.verify(orders, regenerate=True)
    assert found.ok and found.columns["customer"] and found.columns["total"] == {}
    assert "no test of fit applies" in in_process(capsys, "verify", orders.path).out


def test_info_shows_expressions_and_hidden_columns(orders, capsys):
    described = presorted.info(orders)
    assert [each["name"] for each in described.schema] == orders.schema.names
    assert "product" not in orders.schema.names and "product" in described.hidden
    printed = in_process(capsys, "info", orders.path).out
    assert "round(price * quantity, 2)" in printed and "hidden(integers(" in printed


def test_a_plot_shows_the_labels_and_nulls_of_expressions(orders, tmp_path):
    presorted.plot(orders, out=tmp_path / "orders.svg")
    assert all(name in (tmp_path / "orders.svg").read_text() for name in ("laptop", "% null"))


def test_regenerating_finds_a_wrong_value(tmp_path, monkeypatch):
    from presorted_worker.columns.expressions import conversions

    with monkeypatch.context() as patch:
        patch.setattr(conversions, "round_floats", lambda x, digits: np.round(x, digits - 1))
        dataset = presorted.build(**ORDERS, out=tmp_path / "t")
    (fault,) = presorted.verify(dataset, regenerate=True).faults
    assert "of 'price' is" in fault.reason


def test_only_a_job_with_something_new_is_format_3(tmp_path):
    def version(text, out):
        (file,) = presorted.build(1, with_columns={"x": text}, out=tmp_path / out).files
        return json.loads(pq.read_metadata(file).metadata[b"presorted"])["format"]

    texts = ["round(normal, 2)", "(nullable(key(plus=1 + 1), 0.1))", 'cast(poisson, "int16")', "1"]
    assert [version(text, str(at)) for at, text in enumerate(texts)] == [2, 2, 3, 3]


def test_the_command_line_previews_and_teaches_expressions(capsys):
    header, first, *_ = in_process(capsys, "sample", *ARGUMENTS).out.splitlines()
    assert "product" not in header and rows_of(ORDERS)["email"][0].as_py() in first
    forecast = in_process(capsys, "run", *ARGUMENTS, "--out", "x", "--dry-run", "--json").out
    assert json.loads(forecast)["first_rows"][0]["total"] == rows_of(ORDERS)["total"][0].as_py()
    listing = in_process(capsys, "distributions").out
    assert all(f"\n{name}(" in listing for name in ("when", "case", "format", "per", "hidden"))


@pytest.mark.slow
def test_a_batch_a_queue_and_a_schedule_build_expressions(service, tmp_path, capsys):
    (file := tmp_path / "jobs.jsonl").write_text(json.dumps(ORDERS | {"out": "orders"}))
    options = ["--broker", service.server.url, "--with", "day = day(ts)", "--json"]
    (submitted,) = json.loads(in_process(capsys, "submit", "--file", file, *options).out)
    assert service.server.redis.zrange("presorted:ready:1.3", 0, -1) == [submitted["id"]]
    service.worker(1)
    service.client.job(submitted["id"]).wait(120)
    columns = {"day": "day(ts)"} | ORDERS["with_columns"]
    assert holds_table(service.root / "orders", ORDERS | {"with_columns": columns})

    nightly = ORDERS | {"distribution": 'timestamps("{date-1}", "{date}")', "out": "n/{date}"}
    service.client.add_schedule("nightly", cron="@daily", **nightly)
    runs = service.client.run_schedule("nightly", start="2026-03-01", end="2026-03-03")
    nights = [presorted.open(run.wait(120).path).to_arrow() for run in runs]
    assert len(nights) > 1 and nights[0]["quantity"] != nights[1]["quantity"]
    both = pa.concat_tables([*nights, rows_of(ORDERS)])
    assert len(both.group_by(["customer", "country"]).aggregate([])) == len(
        both["customer"].unique()
    )

    with pytest.raises(presorted.JobError, match=r"column 'x': at rank 5, .* divides by zero"):
        service.client.submit(10, with_columns={"x": "1 / (sequence - 5)"}, out="bad").wait(120)
