"""These are the other ways to the visits table, in order of (user, ts), and to the ledger.

Each uses every core, and syncs what it wrote.

python benchmarks/visit_peers.py PEER N OUT
"""

from itertools import pairwise

import numpy as np

from event_peers import DAY, DAYS, START, USERS
from peers import ROWS_PER_GROUP, in_threads, main, write_parquet

SKEW, WINDOW = 0.8, DAYS * DAY
TIME_BITS = WINDOW.bit_length()  # These are 42, which leaves room for the user in one word.
ROWS_PER_FILE = 2**23  # This is presorted's default for two columns.


def user_shares():
    weights = np.arange(1, USERS + 1) ** -SKEW
    return weights / weights.sum()


def numpy(n, out):
    """Take the counts from one multinomial, and sort user and time as one word, file by file."""
    import pyarrow as pa

    counts = np.random.default_rng(0).multinomial(n, user_shares())
    cuts = np.cumsum(counts).searchsorted(np.arange(ROWS_PER_FILE, n, ROWS_PER_FILE))
    fields = [("user", pa.int64()), ("ts", pa.timestamp("us", "UTC"))]
    schema = pa.schema(pa.field(name, type, nullable=False) for name, type in fields)

    def batch(words):
        times = words & (2**TIME_BITS - 1)
        times += START
        columns = [
            pa.Array.from_buffers(field.type, len(words), [None, pa.py_buffer(values)])
            for field, values in zip(schema, (words >> TIME_BITS, times), strict=True)
        ]
        return pa.RecordBatch.from_arrays(columns, schema=schema)

    def one_file(users):
        first, stop = users
        words = (np.arange(first + 1, stop + 1) << TIME_BITS).repeat(counts[first:stop])
        random, starts = np.random.default_rng([1, first]), range(0, len(words), ROWS_PER_GROUP)
        for group in (words[at : at + ROWS_PER_GROUP] for at in starts):
            group |= random.integers(0, WINDOW, len(group))
        words.sort()
        batches = (batch(words[at : at + ROWS_PER_GROUP]) for at in starts)
        write_parquet(out / f"{first:012}.parquet", schema, batches)

    in_threads(one_file, pairwise(np.unique([0, *cuts, USERS]).tolist()))


def drawn_visits(n, window):
    """Draw the pairs with NumPy, as Polars has no sampler."""
    import polars as pl

    users, times, levels = np.empty(n, np.int64), np.empty(n, np.int64), np.cumsum(user_shares())
    levels /= levels[-1]

    def fill(start):
        rows, random = slice(start, start + ROWS_PER_GROUP), np.random.default_rng(start)
        count = len(users[rows])
        users[rows] = 1 + levels.searchsorted(random.random(count))
        times[rows] = random.integers(START, START + window, count)

    in_threads(fill, range(0, n, ROWS_PER_GROUP))
    return pl.DataFrame({"user": users, "ts": pl.Series(times).cast(pl.Datetime("us", "UTC"))})


def write_frame(frame, out):
    path = out / "all.parquet"
    frame.write_parquet(path, compression="uncompressed", row_group_size=ROWS_PER_GROUP)


def polars(n, out):
    """Sort the drawn pairs by both columns."""
    write_frame(drawn_visits(n, WINDOW).sort("user", "ts"), out)


def polars_ledger(n, out):
    """Draw, sort and `cum_sum`. The amounts are independent, so they need not be sorted along."""
    import polars as pl

    amounts = np.empty(n)

    def fill(start):
        rows = amounts[start : start + ROWS_PER_GROUP]
        rows[:] = np.random.default_rng([1, start]).normal(0, 50, len(rows))

    frame = drawn_visits(n, 31 * DAY).rename({"user": "account"}).sort("account", "ts")
    in_threads(fill, range(0, n, ROWS_PER_GROUP))
    frame = frame.with_columns(amount=pl.Series(amounts).cast(pl.Decimal(12, 2)))
    balance = 1000 + pl.col("amount").cum_sum().over("account")
    write_frame(frame.with_columns(balance=balance), out)


if __name__ == "__main__":
    main([numpy, polars, polars_ledger])
