"""This compares the CPU time of `empirical` on a clean CSV file with that of Arrow's reader."""

import logging
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from measure import describe_machine, heading, table
from presorted.resolving import resolve_distribution

ROWS, ROUNDS = 2 * 10**6, 5


def cases():
    """Yield a description, the columns of a file, and the options of `empirical`."""
    rng = np.random.default_rng(1)
    latency = rng.lognormal(3, 1, ROWS)
    seconds = np.sort(rng.integers(0, 30 * 86_400, ROWS))
    log = {
        "id": np.arange(ROWS),
        "ts": np.datetime64("2026-01-01") + seconds.astype("m8[s]"),
        "kind": pa.array(["view", "click", "buy"]).take(rng.integers(0, 3, ROWS)),
        "latency": latency.round(3),
    }
    yield "One column of floats", {"latency": latency}, ""
    thousandths = np.char.mod("%.3f", rng.normal(100, 15, ROWS))
    yield "The same, all as 123.456, which shows no decimal mark", {"latency": thousandths}, ""
    yield "One column of integers", {"latency": latency.astype(int)}, ""
    yield "Floats among four columns", log, 'column="latency"'
    yield "Those that `where` picks", log, 'column="latency", where="kind=buy"'
    yield "Labels among four columns", log, 'column="kind", discrete=true'
    yield "Instants among four columns", log, 'column="ts"'


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def measured(path, options):
    """Return the median CPU seconds of Arrow's reader and of `empirical`, which take turns."""
    ours = partial(resolve_distribution, f'empirical("{path}", {options})')
    arrows = partial(csv.read_csv, path)
    rounds = [(cpu_seconds(arrows), cpu_seconds(ours)) for _ in range(ROUNDS)]
    return map(statistics.median, zip(*rounds, strict=True))


def main():
    logging.getLogger("presorted").setLevel(logging.ERROR)
    describe_machine()
    heading(f"CPU seconds to read a clean CSV file of {ROWS:,} rows")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, columns, options in cases():
            csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
            arrows, ours = measured(path, options)
            rows.append((name, f"{arrows:.2f}", f"{ours:.2f}", f"{ours / arrows:.1f}"))
    table(("Values", "Arrow's reader", "`empirical`", "Ratio"), rows)


if __name__ == "__main__":
    main()
