"""The other ways to the events table, by day. Each uses every core, and syncs what it wrote.

python benchmarks/event_peers.py PEER N OUT
"""

import numpy as np

from peers import (
    DUCKDB_FILES,
    DUCKDB_NORMAL,
    ROWS_PER_FILE,
    ROWS_PER_GROUP,
    in_threads,
    main,
    write_parquet,
)

FIRST, DAYS, DAY = np.datetime64("2026-01-01"), 30, 86_400 * 10**6
START = int(FIRST.astype("M8[us]").astype(np.int64))
USERS, SKEW, KINDS = 10**6, 1.1, ["view", "click", "buy"]


def sorted_times(n):
    times = np.empty(n, np.int64)

    def fill(start):
        rows = times[start : start + ROWS_PER_FILE]
        rows[:] = np.random.default_rng(start).integers(START, START + DAYS * DAY, len(rows))

    in_threads(fill, range(0, n, ROWS_PER_FILE))
    times.sort()
    return times


def zipf_users():
    """Return a function that draws so many users."""
    shares = np.cumsum(np.arange(1, USERS + 1) ** -SKEW)
    shares /= shares[-1]
    return lambda random, count: 1 + shares.searchsorted(random.random(count))


def events():
    """Return the schema, and the function that makes a batch from its keys."""
    import pyarrow as pa

    labels, draw_users = pa.array(KINDS), zipf_users()
    schema = pa.schema(
        [
            pa.field("ts", pa.timestamp("us", "UTC"), nullable=False),
            pa.field("user", pa.int64(), nullable=False),
            pa.field("kind", pa.dictionary(pa.int8(), pa.string()), nullable=False),
            pa.field("amount", pa.float64()),
        ]
    )

    def batch(keys, random):
        count = len(keys)
        level = random.random(count, np.float32)
        kinds = (level >= 0.9).view(np.int8) + (level >= 0.99).view(np.int8)
        columns = [
            pa.array(keys, schema.field("ts").type),
            pa.array(draw_users(random, count)),
            pa.DictionaryArray.from_arrays(kinds, labels, safe=False),
            pa.array(
                np.exp(random.normal(3, 1, count)).round(2),
                mask=random.random(count, np.float32) < 0.05,
            ),
        ]
        return pa.RecordBatch.from_arrays(columns, schema=schema)

    return schema, batch


def by_day(n, out, write, schema, batch):
    """Sort the key alone, and draw the other columns a row group at a time."""
    times = sorted_times(n)
    cuts = times.searchsorted(START + DAY * np.arange(DAYS + 1))

    def one_day(day):
        keys, random = times[cuts[day] : cuts[day + 1]], np.random.default_rng([1, day])
        starts = range(0, len(keys), ROWS_PER_GROUP)
        (out / f"date={FIRST + day}").mkdir()
        batches = (batch(keys[at : at + ROWS_PER_GROUP], random) for at in starts)
        write(out / f"date={FIRST + day}/part.parquet", schema, batches)

    in_threads(one_day, range(DAYS))


def numpy(n, out):
    by_day(n, out, lambda *arguments: write_parquet(*arguments, use_dictionary=["kind"]), *events())


def polars(n, out):
    """Polars has no sampler, so NumPy draws. It writes no page checksums."""
    import polars as pl

    def write(path, _schema, batches):
        frame = pl.concat(map(pl.from_arrow, batches))
        frame.write_parquet(path, compression="uncompressed", row_group_size=ROWS_PER_GROUP)

    by_day(n, out, write, *events())


def duckdb(n, out):
    """It has no Zipf law, so it floors a power law, which is only near one."""
    import duckdb

    user = f"floor((1 + random() * ({USERS + 1} ** {1 - SKEW} - 1)) ** {1 / (1 - SKEW)})::BIGINT"
    rows = f"""
        SELECT make_timestamp({START} + floor(random() * {DAYS * DAY})::BIGINT) AS ts,
            {user} AS user, random() AS level,
            CASE WHEN random() >= 0.05 THEN round(exp(3 + {DUCKDB_NORMAL}), 2) END AS amount
        FROM range($n)"""
    with duckdb.connect(config={"temp_directory": str(out / "spill")}) as connection:
        connection.execute(
            f"""COPY (
                SELECT ts, "user", amount, ts::DATE AS date,
                    CASE WHEN level < 0.9 THEN 'view' WHEN level < 0.99 THEN 'click' ELSE 'buy' END
                    AS kind
                FROM ({rows}) ORDER BY ts
            ) TO $path ({DUCKDB_FILES}, PARTITION_BY (date))""",
            {"n": n, "path": str(out / "events")},
        )


if __name__ == "__main__":
    main([numpy, polars, duckdb])
