"""Tables for the tests of storage, and an independent reading of them."""

import pyarrow as pa
import pyarrow.parquet as pq

import presorted

EVENTS = {
    "n": 600,
    "seed": 7,
    "column": "ts",
    "distribution": 'timestamps("2026-01-01", "2026-01-04")',
    "with_columns": {
        "user": "zipf(1.1, items=1e6)",
        "kind": 'choice(["view", "click", "buy"], weights=[90, 9, 1])',
        "amount": "nullable(round(lognormal(3, 1), 2), 0.05)",
    },
}
BY_DAY = EVENTS | {"partition_by": "day", "rows_per_file": 150, "rows_per_group": 64}

ORDERS = EVENTS | {
    "with_columns": {
        "customer": "zipf(1.1, items=1e6)",
        "email": 'format("user{customer}@example.com")',
        "country": 'per(customer, choice(["DE", "FR", "JP"], weights=[3, 2, 1]))',
        "product": "hidden(integers(1, 101))",
        "category": 'per(product, choice(["book", "toy", "laptop"], weights=[5, 4, 1]))',
        "price": 'per(product, round(case(category, {"laptop": lognormal(6.8, 0.3)}, '
        "lognormal(3, 0.5)), 2))",
        "quantity": "1 + poisson(1)",
        "total": "round(price * quantity, 2)",
        "gift": "nullable(quantity > 2, 0.1)",
        "shipped": "ts + exponential(86400)",
    }
}

EVERY_TYPE = EVENTS | {
    "with_columns": {
        "real": "normal",
        "a.whole": "integers(-2^63, 2^63)",
        "unsigned": "integers(0, 2^64)",
        "few": "poisson(3)",
        "row": "sequence()",
        "ended": "nullable(key(exponential(60)), 0.2)",
        "word": r"""nullable(choice(["a,b", e"\"q\"\n", "日本語", ""]), 0.2)""",
        "flag": "nullable(choice([true, false]), 0.2)",
        "name": 'label("user-", integers(0, 1e9))',
        "text": "text(integers(0, 20))",
        "id": "uuid(version=7)",
        "small": 'cast(integers(-1000, 1e9), "int32")',
        "single": 'cast(normal, "float32")',
        "born": 'cast(timestamps("1950-01-01", "2010-01-01"), "date")',
        "price": 'nullable(cast(uniform(0, 1000), "decimal(12, 2)"), 0.1)',
        "tiny": 'cast(integers(-128, 128), "int8")',
        "short": 'nullable(cast(tiny * 200, "int16"), 0.1)',
        "wide": 'cast(price, "decimal(30, 2)") * 1.19',
        "secret": "hidden(normal)",
        "high": "secret > 0",
        "currency": '"EUR"',
        "nothing": "null",
        "code": 'format("C{few:05}-{}", per(few, text(3)))',
        "local": 'cast(ended, "date", timezone="Asia/Tokyo")',
    }
}


def rows_of(job):
    names = ("n", "seed", "column", "distribution", "with_columns", "order", "naive_times")
    return presorted.table(**{name: job[name] for name in names if name in job}).to_arrow()


def read_parts(out):
    """The files in order of their paths, with no column added from their folders."""
    return pa.concat_tables(pq.ParquetFile(file).read() for file in sorted(out.rglob("*.parquet")))


def holds_table(out, job):
    return (out / "_SUCCESS").exists() and read_parts(out).equals(rows_of(job))
