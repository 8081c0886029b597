"""The CPU time of reading a user's file, for `empirical` and `--like`, beside Arrow's reader.

An argument gives the rows of the table for `--like`, in place of 1e7.
"""

import logging
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from measure import describe_machine, heading, run, summary, table
from presorted.resolving import resolve_distribution

ROWS, ROUNDS = 2 * 10**6, 5
TRIPS, TRIPS_AT_ONCE = 10**7, 10**6
# Each reader runs in a process of its own, whose memory is watched. Imports are not timed.
TIMED = """
import pathlib, sys, time
import pandas, pyarrow.csv, pyarrow.dataset, pyarrow.parquet
from presorted.inputs.data.real_rows import open_rows
path = pathlib.Path(sys.argv[1])
start = time.process_time()
{}
print(0, time.process_time() - start)
"""
ARROWS = {".csv": "pyarrow.csv.read_csv(path)", ".parquet": "pyarrow.parquet.read_table(path)"}
OURS = """
with open_rows(path, path.parent) as source:
    source.first_types(source.names)
    source.read(source.names, "pickup", see_keys=len)
"""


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


def trips(rng, rows):
    """Return a table of taxi trips, with two times, six numbers and six labels."""

    def labels(names):
        return pa.array(names).take(rng.integers(0, len(names), rows))

    pickup = np.datetime64("2019-03-01") + rng.integers(0, 31 * 86_400, rows).astype("m8[s]")
    distance = rng.lognormal(0.6, 0.9, rows).round(2)
    fare = (5 + 5 * distance).round() / 2
    tip = (fare * rng.choice([0, 0.15, 0.2], rows)).round(2)
    tolls = rng.choice([0, 5.76], rows, p=[0.95, 0.05])
    zones = [f"Upper West Side {number}" for number in range(200)]
    boroughs = ["Manhattan", "Queens", "Brooklyn", "Bronx"]
    return pa.table(
        {
            "pickup": pickup,
            "dropoff": pickup + (300 * distance).astype("m8[s]"),
            "passengers": 1 + rng.poisson(0.5, rows),
            "distance": distance,
            "fare": fare,
            "tip": tip,
            "tolls": tolls,
            "total": (fare + tip + tolls).round(2),
            "color": labels(["yellow", "green"]),
            "payment": labels(["credit card", "cash", None]),
            "pickup_zone": labels(zones),
            "dropoff_zone": labels(zones),
            "pickup_borough": labels(boroughs),
            "dropoff_borough": labels(boroughs),
        }
    )


def write_trips(folder, rows):
    """Write the same trips as CSV and as Parquet, and return the two paths."""
    rng = np.random.default_rng(1)
    schema = trips(rng, 1).schema
    text, binary = Path(folder, "trips.csv"), Path(folder, "trips.parquet")
    unquoted = csv.WriteOptions(quoting_style="none")
    with (
        csv.CSVWriter(text, schema, write_options=unquoted) as text_writer,
        parquet.ParquetWriter(binary, schema) as binary_writer,
    ):
        for start in range(0, rows, TRIPS_AT_ONCE):
            some = trips(rng, min(TRIPS_AT_ONCE, rows - start))
            text_writer.write(some)
            binary_writer.write(some)
    return text, binary


def whole_rows(count):
    heading(f"CPU seconds to read {count:,} taxi trips for `--like`")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for path in write_trips(folder, count):
            scripts = [TIMED.format(reading) for reading in (ARROWS[path.suffix], OURS)]
            rounds = [[run(sys.executable, "-c", each, path) for each in scripts] for _ in range(3)]
            arrows, ours = map(summary, zip(*rounds, strict=True))
            times = (f"{arrows.cpu:.2f}", f"{ours.cpu:.2f}", f"{ours.cpu / arrows.cpu:.1f}")
            rows.append((path.name, *times, f"{ours.largest:.0f}"))
    table(("File", "Arrow's reader", "`--like`", "Ratio", "Peak MB of `--like`"), rows)


def one_column():
    heading(f"CPU seconds to read a clean CSV file of {ROWS:,} rows")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, columns, options in cases():
            csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
            arrows, ours = measured(path, options)
            rows.append((name, f"{arrows:.2f}", f"{ours:.2f}", f"{ours / arrows:.1f}"))
    table(("Values", "Arrow's reader", "`empirical`", "Ratio"), rows)


def main():
    logging.getLogger("presorted").setLevel(logging.ERROR)
    describe_machine()
    one_column()
    whole_rows(int(float(sys.argv[1])) if sys.argv[1:] else TRIPS)


if __name__ == "__main__":
    main()
