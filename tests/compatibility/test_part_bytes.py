"""Within a release, a part's bytes depend on its job alone.

A new release may encode the same rows differently. Before it is made, and never after, write the
digests again with `PYTHONPATH=tests python tests/compatibility/test_part_bytes.py`. No job here has
a codec, whose bytes vary with its library, or a time zone, whose rules do.
"""

import hashlib
import json
import tempfile
from pathlib import Path

import pytest

import presorted
from support.tables import EVENTS, EVERY_TYPE, ORDERS

GOLDEN = Path(__file__).with_name("part-bytes.json")
COMPACT = {"compact": True, "compression": "none"}
ANY_ZONE = {name: form for name, form in EVERY_TYPE["with_columns"].items() if name != "local"}
TYPES = EVERY_TYPE | {"with_columns": ANY_ZONE, "n": 9000, "rows_per_group": 8500}
JOBS = {
    "empty": EVENTS | {"n": 0},
    "key": {"n": 70_000, "seed": 7, "distribution": "normal", "order": "descending"},
    "events": EVENTS | {"n": 210_000, "partition_by": "day"},
    "orders": ORDERS | {"n": 150_000, "rows_per_file": 140_000},
    "compact orders": ORDERS | COMPACT | {"n": 70_000},
    "small row groups": ORDERS | {"n": 3000, "rows_per_file": 2000, "rows_per_group": 700},
    "every type": TYPES,
    "every type, compact": TYPES | COMPACT,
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
