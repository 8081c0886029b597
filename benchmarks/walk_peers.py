"""This is the other way to the hosts table, in which each host's load wanders.

A running sum cannot start in the middle, so one thread draws, while another writes and syncs.

python benchmarks/walk_peers.py PEER N OUT
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from event_peers import START
from peers import ROWS_PER_GROUP, main, write_parquet

HOSTS = 1000
STEP = 10 * 10**6  # microseconds
HIGH = 100


def numpy(n, out):
    """Sum normals down a block of steps by hosts, and carry its last row into the next block."""
    import pyarrow as pa

    fields = [("ts", pa.timestamp("us", "UTC")), ("host", pa.int64()), ("load", pa.float64())]
    schema = pa.schema(pa.field(name, type, nullable=False) for name, type in fields)
    random = np.random.default_rng(0)
    last = random.uniform(0, HIGH, HOSTS)
    steps = ROWS_PER_GROUP // HOSTS
    hosts = np.tile(np.arange(HOSTS), steps)

    def batch(first):
        walks = random.normal(size=(steps, HOSTS))
        walks[0] += last
        np.cumsum(walks, axis=0, out=walks)
        last[:] = walks[-1]
        walks -= 2 * HIGH * np.rint(walks / (2 * HIGH))
        loads = np.abs(walks, out=walks)
        times = (START + STEP * np.arange(first, first + steps)).repeat(HOSTS)
        rows = min(len(times), n - first * HOSTS)
        columns = [
            pa.Array.from_buffers(field.type, rows, [None, pa.py_buffer(values)])
            for field, values in zip(schema, (times, hosts, loads), strict=True)
        ]
        return pa.RecordBatch.from_arrays(columns, schema=schema)

    def batches():
        with ThreadPoolExecutor(1) as pool:
            ahead = pool.submit(batch, 0)
            for first in range(steps, -(-n // HOSTS), steps):
                ready = ahead.result()
                ahead = pool.submit(batch, first)
                yield ready
            yield ahead.result()

    write_parquet(out / "all.parquet", schema, batches())


if __name__ == "__main__":
    main([numpy])
