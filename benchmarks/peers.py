"""The ways to a sorted Parquet dataset of normal rows. Each uses every core, and syncs its files.

python benchmarks/peers.py PEER N OUT

The floors, `build` and `sampling` print their own seconds and CPU seconds, without start-up.
"""

import ctypes
import mmap
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

ROWS_PER_FILE, ROWS_PER_GROUP = 2**24, 2**20
CORES = os.cpu_count()
WRITES_IN_FLIGHT = 4

# presorted's own settings, but for the choice of dictionaries
PARQUET = {
    "compression": "none",
    "use_dictionary": False,
    "write_page_index": True,
    "write_page_checksum": True,
    "write_batch_size": 2**16,
    "max_rows_per_page": 2**16,
    "store_schema": False,
}


def in_threads(function, items, threads=CORES):
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(function, items))


def start_writeback(descriptor):
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def write_parquet(path, schema, batches, **options):
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pa.OSFile(str(path), "wb") as sink:
        with pq.ParquetWriter(sink, schema, **PARQUET | options) as writer:
            for batch in batches:
                writer.write_batch(batch)
                start_writeback(sink.fileno())
        os.fsync(sink.fileno())


def sync_all(folder):
    for path in (*folder.rglob("*"), folder):
        os.fsync(descriptor := os.open(path, os.O_RDONLY))
        os.close(descriptor)


def report_time_of(function):
    start, cpu = time.perf_counter(), time.process_time()
    function()
    print(time.perf_counter() - start, time.process_time() - cpu)


def draw(n):
    values = np.empty(n)

    def fill(start):
        np.random.default_rng(start).standard_normal(out=values[start : start + ROWS_PER_FILE])

    in_threads(fill, range(0, n, ROWS_PER_FILE))
    return values


def numpy(n, out):
    """NumPy's sampler and `sort`, then PyArrow."""
    import pyarrow as pa

    values = draw(n)
    values.sort()
    schema = pa.schema([pa.field("value", pa.float64(), nullable=False)])

    def batch(rows):
        column = pa.Array.from_buffers(pa.float64(), len(rows), [None, pa.py_buffer(rows)])
        return pa.RecordBatch.from_arrays([column], schema=schema)

    def write(start):
        starts = range(start, min(n, start + ROWS_PER_FILE), ROWS_PER_GROUP)
        batches = (batch(values[at : at + ROWS_PER_GROUP]) for at in starts)
        write_parquet(out / f"{start:012}.parquet", schema, batches)

    in_threads(write, range(0, n, ROWS_PER_FILE))


def polars(n, out):
    """Polars has no sampler, so NumPy draws. It writes no page checksums."""
    import polars as pl

    column = pl.Series("value", draw(n)).sort(in_place=True)
    path = out / "all.parquet"
    column.to_frame().write_parquet(path, compression="uncompressed", row_group_size=ROWS_PER_GROUP)


DUCKDB_NORMAL = "sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())"
DUCKDB_FILES = f"FORMAT parquet, COMPRESSION uncompressed, ROW_GROUP_SIZE {ROWS_PER_GROUP}"


def duckdb(n, out):
    import duckdb

    with duckdb.connect(config={"temp_directory": str(out / "spill")}) as connection:
        connection.execute(
            f"COPY (SELECT {DUCKDB_NORMAL} AS value FROM range($n) ORDER BY value) TO $path "
            f"({DUCKDB_FILES})",
            {"n": n, "path": str(out / "all.parquet")},
        )


def build(n, out):
    import presorted

    presorted.build(10**6, distribution="normal", seed=1, out=out / "warm")
    report_time_of(lambda: presorted.build(n, distribution="normal", seed=1, out=out / "rows"))


def sampling(n, _out):
    """Only the rows of `build`, which are then thrown away."""
    from presorted.job_arguments import make_sample
    from presorted_worker.distributions.sampler import Sampler

    sampler = Sampler(make_sample(n=n, distribution="normal", seed=1))
    sampler.read(0, min(n, ROWS_PER_GROUP))  # load the kernels

    def draw_part(start):
        for _ in sampler.chunks(start, min(n, start + ROWS_PER_FILE), ROWS_PER_GROUP, reuse=True):
            pass

    report_time_of(lambda: in_threads(draw_part, range(0, n, ROWS_PER_FILE)))


def buffered(n, out):
    """Only the write and the fsync, of 8 bytes a row, through the page cache."""
    group = np.random.default_rng(0).random(ROWS_PER_GROUP)

    def write(start):
        with (out / f"{start:012}.raw").open("wb", buffering=0) as file:
            for at in range(start, min(n, start + ROWS_PER_FILE), ROWS_PER_GROUP):
                file.write(group[: n - at])
                start_writeback(file.fileno())
            os.fsync(file.fileno())

    report_time_of(lambda: in_threads(write, range(0, n, ROWS_PER_FILE)))


def direct(n, out):
    """The same around the page cache: from huge pages, into space that is reserved first."""
    size = 8 * ROWS_PER_GROUP
    memory = mmap.mmap(-1, 2 * size, flags=mmap.MAP_PRIVATE)
    memory.madvise(mmap.MADV_HUGEPAGE)
    aligned = -ctypes.addressof(ctypes.c_char.from_buffer(memory)) % size
    group = np.frombuffer(memory, np.float64, ROWS_PER_GROUP, aligned)
    np.random.default_rng(0).random(out=group)

    def write(start):
        rows = min(ROWS_PER_FILE, n - start) // 512 * 512  # whole sectors
        descriptor = os.open(out / f"{start:012}.raw", os.O_WRONLY | os.O_CREAT | os.O_DIRECT)
        os.posix_fallocate(descriptor, 0, max(8 * rows, 1))
        for at in range(0, rows, ROWS_PER_GROUP):
            os.pwrite(descriptor, group[: rows - at], 8 * at)
        os.fsync(descriptor)
        os.close(descriptor)

    report_time_of(lambda: in_threads(write, range(0, n, ROWS_PER_FILE), WRITES_IN_FLIGHT))


def main(peers):
    peer, rows, folder = sys.argv[1:]
    Path(folder).mkdir()
    {each.__name__: each for each in peers}[peer](int(rows), Path(folder))
    sync_all(Path(folder))


if __name__ == "__main__":
    main([numpy, polars, duckdb, build, sampling, buffered, direct])
