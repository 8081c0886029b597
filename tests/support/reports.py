"""Datasets with chosen rows, and ways to damage them."""

from unittest import mock

import numpy as np
import pyarrow.parquet as pq

import presorted
from presorted.job_arguments import make_request
from presorted_worker.checking.fit.key import KeyBattery
from presorted_worker.dataset.parquet.part_reader import Part
from presorted_worker.distributions.sampler import Sampler

LAYOUT = {"rows_per_file": 2500, "rows_per_group": 1000}
JANUARY = 'timestamps("2026-01-01", "2026-02-01")'
DAILY = 'timestamps("2026-01-01", "2026-01-31", daily=[1, 9, 5, 2])'

# One of each kind of column and of law, with those that rounding or ties make awkward.
KINDS = [
    "normal",
    "gamma(0.5)",
    "lognormal(0, 3)",
    "scipy.cauchy()",
    "beta(0.01, 0.01)",
    "normal(1e16, 1)",
    "histogram([0, 1, 1, 2], weights=[1, 1, 1])",
    "poisson(4)",
    "choice([0.5, 1.5, 9], weights=[1, 2, 5])",
    "choice([7])",
    "integers(-9223372036854775808, -9223372036854775800)",
    "integers(0, 18446744073709551616, unique=true)",
    "integers(0, 15000, unique=true)",
    'timestamps("2026-01-01", "2026-02-01", weights=[1, 0, 2])',
]


def build(out, n=10_000, seed=1, **options):
    """Unless told otherwise, four parts of three row groups."""
    return presorted.build(n, out=out, seed=seed, **(LAYOUT | options))


def forge(out, values, **options):
    """A dataset with sound files and checksums that holds `values` and not the spec's rows."""

    def fill(_sampler, start, rows):
        rows[:] = values[start : start + len(rows)]

    with mock.patch.object(Sampler, "fill", fill):
        return build(out, len(values), **options)


def fit_of(values, distribution, seed=1, rows=50_000, **options):
    """The tests of fit on rows in memory, shown to them in groups, last group first."""
    request = make_request(
        n=len(values), out="unused", distribution=distribution, seed=seed, **options
    )
    battery = KeyBattery(request.spec)
    stored = values.view(np.int64) if values.dtype.kind == "M" else values
    for start in reversed(range(0, len(values), rows)):
        battery.see(start, stored[start : start + rows])
    return battery.results()


def part(folder, index):
    return folder / f"part-{index:06}.parquet"


def flip_bit(file, offset=None):
    """By default, the last bit of a value in the first row group."""
    content = bytearray(file.read_bytes())
    if offset is None:
        chunk = pq.read_metadata(file).row_group(0).column(0)
        offset = chunk.data_page_offset + chunk.total_compressed_size - 80
    content[offset] ^= 1
    file.write_bytes(content)


def count_reads(monkeypatch):
    """A list that grows by one with each row group that is read."""
    reads, read = [], Part.read

    def counting(self, group, **options):
        reads.append((self.ranks.start, group))
        return read(self, group, **options)

    monkeypatch.setattr(Part, "read", counting)
    return reads
