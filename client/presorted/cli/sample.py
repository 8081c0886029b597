"""`presorted sample`: values on standard output."""

import csv
import sys
from argparse import Namespace
from collections.abc import Iterable

import numpy as np

from presorted.cli.arguments import SAMPLE_FIELDS, given
from presorted.cli.terminal import say
from presorted.requests import make_sample
from presorted_worker.distributions.law import Values
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.job import check_column
from presorted_worker.spec.numbers import parse_ranks


def _write_text(chunks: Iterable[Values]) -> None:
    """One value a line, in the fewest digits that read back as the same value."""
    for values in chunks:
        if values.dtype.kind == "M":
            lines = np.datetime_as_string(values, timezone="UTC").tolist()
        else:
            lines = map(repr, values.tolist())
        sys.stdout.write("\n".join(lines) + "\n")


def _write_sosd(sampler: Sampler, chunks: Iterable[Values], count: int) -> None:
    """The SOSD benchmark's keys: a count and then the keys, all little-endian uint64."""
    job = sampler.sample
    if sampler.dtype.kind == "f" or sampler.law.support[0] < 0 or job.descending:
        raise InputError("sosd holds ascending integers from 0 up, such as integers(0, 2^64)")
    sys.stdout.buffer.write(count.to_bytes(8, "little"))
    for values in chunks:
        sys.stdout.buffer.write(values.view(np.uint8).data)


def sample(options: Namespace) -> None:
    fields = {"distribution": "uniform", "seed": None} | given(options, *SAMPLE_FIELDS)
    job, column = make_sample(**fields), check_column(options.column)
    ends = [end.strip() or None for end in (options.ranks or ":").split(":")]
    if len(ends) != 2:
        raise InputError(f"--ranks must be A:B, such as 0:100, not {quoted(options.ranks)}")
    start, stop = parse_ranks(ends, job.n)
    if options.format in ("arrow", "sosd") and sys.stdout.isatty():
        raise InputError(f"{options.format} is binary; redirect it to a file or a pipe")
    sampler = Sampler(job)
    if options.seed is None:
        say(f"seed {job.seed}")
    chunks = sampler.chunks(start, stop, BLOCK, reuse=True)
    if options.format == "arrow":
        from presorted_worker.dataset.exchange import write_ipc

        write_ipc(chunks, column, sampler.dtype, sys.stdout.buffer)
    elif options.format == "sosd":
        _write_sosd(sampler, chunks, stop - start)
    else:
        if options.format == "csv":
            csv.writer(sys.stdout, lineterminator="\n").writerow([column])
        _write_text(chunks)
