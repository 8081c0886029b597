"""Within a release, a part's bytes depend on its job alone.

A new release may encode the same rows differently. Before it is made, and never after, write the
digests again with `python tests/compatibility/test_part_bytes.py`. No job here has a codec, whose
bytes vary with its library, or a form whose last digits vary with the platform.
"""

import hashlib
import json
import tempfile
from pathlib import Path

import pytest

import presorted

GOLDEN = Path(__file__).with_name("part-bytes.json")
COMPACT = {"compact": True, "compression": "none"}
ORDERS = {
    "seed": 7,
    "column": "ts",
    "distribution": 'timestamps("2026-01-01", "2026-01-03")',
    "with_columns": {
        "customer": "zipf(1.1, items=1e6)",
        "email": 'format("user{customer}@example.com")',
        "country": 'per(customer, choice(["DE", "FR", "JP"], weights=[3, 2, 1]))',
        "tier": "per(customer, integers(1, 4))",
        "amount": "nullable(round(uniform(0, 100), 2), 0.05)",
        "shipped": "key(plus=uniform(0, 86400))",
    },
}
TYPES = {
    "n": 9000,
    "seed": 7,
    "rows_per_group": 8500,
    "with_columns": {
        "unsigned": "integers(0, 2^64)",
        "tiny": 'cast(integers(-128, 128), "int8")',
        "single": 'cast(uniform, "float32")',
        "born": 'cast(timestamps("1950-01-01", "2010-01-01"), "date")',
        "price": 'cast(uniform(-5, 5), "decimal(12, 2)")',
        "wide": 'cast(uniform(-100, 100), "decimal(38, 18)")',
        "flag": "nullable(choice([true, false]), 0.2)",
        "short": "text(2)",
        "long": "nullable(text(integers(0, 400)), 0.1)",
        "nothing": "null",
    },
}
JOBS = {
    "empty": ORDERS | {"n": 0},
    "key": {"n": 70_000, "seed": 7, "order": "descending"},
    "orders": ORDERS | {"n": 150_000, "partition_by": "day"},
    "compact orders": ORDERS | COMPACT | {"n": 70_000},
    "small row groups": ORDERS | {"n": 3000, "rows_per_file": 2000, "rows_per_group": 700},
    "types": TYPES,
    "compact types": TYPES | COMPACT,
}


def digests(job, threads):
    with tempfile.TemporaryDirectory() as folder:
        files = presorted.build(out=Path(folder, "out"), threads=threads, **job).files
        return [hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in files]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", JOBS)
def test_parts_have_the_bytes_of_this_release(name, threads):
    assert digests(JOBS[name], threads) == json.loads(GOLDEN.read_text())[name]


if __name__ == "__main__":
    found = {name: digests(job, threads=1) for name, job in JOBS.items()}
    GOLDEN.write_text(json.dumps(found, indent=1) + "\n")
