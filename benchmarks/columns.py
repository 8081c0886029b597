"""The columns of a table beside NumPy's samplers, and CSV beside Arrow's writer."""

import argparse
import sys
from collections import deque
from functools import partial

import numpy as np

import presorted
from measure import PRESORTED, describe_machine, heading, medians, run, table

JANUARY = 'timestamps("2026-01-01", "2026-01-31")'
BATCH = 2**20

rng = np.random.default_rng(1)
_ZIPF = np.cumsum(np.arange(1, 1e6 + 1) ** -1.1)
_KINDS = np.array(["view", "click", "buy"])

PEERS = {
    "zipf(1.1, items=1e6)": lambda: _ZIPF.searchsorted(rng.random(BATCH) * _ZIPF[-1]),
    'choice(["view", "click", "buy"], [90, 9, 1])': lambda: rng.choice(
        _KINDS, BATCH, p=[0.9, 0.09, 0.01]
    ),
    "nullable(round(lognormal(3, 1), 2), 0.05)": lambda: (
        rng.lognormal(3, 1, BATCH).round(2),
        rng.random(BATCH) < 0.05,
    ),
    "normal": lambda: rng.standard_normal(BATCH),
    "poisson(3)": lambda: rng.poisson(3, BATCH),
    "integers(0, 1e9)": lambda: rng.integers(0, 10**9, BATCH),
    "text(20)": lambda: rng.integers(65, 117, 20 * BATCH, np.uint8),
}

ARROW_CSV = """
import sys, presorted, pyarrow.csv
rows = presorted.table(sys.argv[1], distribution=sys.argv[2], seed=1)
with pyarrow.csv.CSVWriter(sys.stdout.buffer, rows.schema) as writer:
    for batch in rows.batches():
        writer.write_batch(batch)
"""


def read(n, columns):
    deque(presorted.table(n, seed=1, with_columns=columns).batches(), maxlen=0)


def columns(n, rounds):
    heading(f"One more column, one thread, n = {n:.0e}")
    rows = []
    for form, peer in PEERS.items():
        read(BATCH, {"x": form})
        contenders = {"with": partial(read, n, {"x": form}), "without": partial(read, n, {})}
        times = medians(contenders | {"peer": peer}, rounds)
        ours, theirs = (times["with"] - times["without"]) / n, times["peer"] / BATCH
        rows.append(
            (f"`{form}`", f"{ours * 1e9:.1f}", f"{theirs * 1e9:.1f}", f"{theirs / ours:.1f}")
        )
    table(("", "ns a row", "NumPy, ns a row", "Speed-up"), rows)


def text(n, rounds):
    heading(f"`presorted sample --format csv`, n = {n:.0e}, start-up included")
    rows = []
    for form in ("uniform", "integers(0, 2^64)", "choice([1.0, 2.5])", JANUARY):
        job = "-n", n, "--seed", 1, "--distribution", form
        contenders = {
            "ours": partial(run, PRESORTED, "sample", *job, "--format", "csv"),
            "peer": partial(run, sys.executable, "-c", ARROW_CSV, n, form),
        }
        turns = 1 if form == JANUARY else rounds  # Arrow is very slow with timestamps
        ours, theirs = medians(contenders, turns).values()
        rows.append((f"`{form}`", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"))
    table(("", "Seconds", "Arrow's CSV writer, s", "Ratio"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=lambda text: int(float(text)), default=10**7)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    describe_machine()
    columns(options.n, options.rounds)
    text(options.n, options.rounds)
