"""These are the jobs that the benchmarks build, as arguments of `presorted.build`."""

_JANUARY = 'timestamps("2026-01-01", "2026-01-31")'
_BY_DAY = {"column": "ts", "distribution": _JANUARY, "partition_by": "day"}

JOBS = {
    "normal": {"distribution": "normal"},
    "compact": {"distribution": "normal", "compact": True},
    "times": {"distribution": _JANUARY},
    "compact_times": {"distribution": _JANUARY, "compact": True},
    "grid": {"distribution": 'sequence("2026-01-01", step="10s", each=1000)'},
    "events": _BY_DAY
    | {
        "with_columns": {
            "user": "zipf(1.1, items=1e6)",
            "kind": 'choice(["view", "click", "buy"], weights=[90, 9, 1])',
            "amount": "nullable(round(lognormal(3, 1), 2), 0.05)",
        }
    },
    "orders": _BY_DAY
    | {
        "with_columns": {
            "customer": "zipf(1.1, items=1e6)",
            "email": 'format("user{customer}@example.com")',
            "country": 'per(customer, choice(["DE", "FR", "JP"], weights=[3, 2, 1]))',
            "product": "integers(1, 10001)",
            "category": 'per(product, choice(["book", "toy", "laptop"], weights=[5, 4, 1]))',
            "price": 'per(product, round(case(category, {"laptop": lognormal(6.8, 0.3)}, '
            "lognormal(3, 0.5)), 2))",
            "quantity": "1 + poisson(1)",
            "total": "round(price * quantity, 2)",
            "shipped": "ts + exponential(86400)",
        }
    },
    "visits": {
        "column": "user",
        "distribution": "zipf(0.8, items=1e6)",
        "with_columns": {"ts": f"sorted({_JANUARY})"},
    },
    "ledger": {
        "column": "account",
        "distribution": "zipf(0.8, items=1e6)",
        "with_columns": {
            "ts": 'sorted(timestamps("2026-01-01", "2026-02-01"))',
            "amount": 'cast(normal(0, 50), "decimal(12, 2)")',
            "balance": "1000 + running_sum(amount)",
        },
    },
    "hosts": {
        "column": "ts",
        "distribution": 'sequence("2026-01-01", step="10s", each=1000)',
        "with_columns": {
            "host": "sequence(0) % 1000",
            "load": 'reflect(per(host, uniform(0, 100) + walk(ts, start="2026-01-01", step="10s")),'
            " 0, 100)",
        },
    },
    # It has the 16 types of TPC-H's lineitem at scale 4, with a derived price and derived dates.
    "lineitem": {
        "column": "orderkey",
        "distribution": "integers(1, 6e6)",
        "compression": "snappy",
        "with_columns": {
            "partkey": "integers(1, 800001)",
            "suppkey": "integers(1, 40001)",
            "linenumber": 'cast(integers(1, 8), "int32")',
            "units": "hidden(integers(1, 51))",
            "quantity": 'cast(units, "decimal(15, 2)")',
            "cents": "hidden(per(partkey, integers(90000, 210000)))",
            "extendedprice": 'cast(units * cents / 100, "decimal(15, 2)")',
            "discount": 'cast(integers(0, 11) / 100, "decimal(15, 2)")',
            "tax": 'cast(integers(0, 9) / 100, "decimal(15, 2)")',
            "returnflag": 'choice(["A", "N", "R"], weights=[1, 2, 1])',
            "linestatus": 'choice(["F", "O"])',
            "ordered": 'hidden(cast("1992-01-01", "date") + per(orderkey, integers(0, 2406)))',
            "shipdate": "ordered + integers(1, 122)",
            "commitdate": "ordered + integers(30, 91)",
            "receiptdate": "shipdate + integers(1, 31)",
            "shipinstruct": 'choice(["COLLECT COD", "IN PERSON", "NONE", "TAKE BACK RETURN"])',
            "shipmode": 'choice(["AIR", "FOB", "MAIL", "RAIL", "REG AIR", "SHIP", "TRUCK"])',
            "comment": "text(integers(10, 44))",
        },
    },
}


def options_of(name):
    """Return a job as options of `presorted run`."""
    words = []
    for option, value in JOBS[name].items():
        if option == "with_columns":
            words += [word for pair in value.items() for word in ("--with", " = ".join(pair))]
        else:
            words += [f"--{option.replace('_', '-')}", *([] if value is True else [value])]
    return words
