"""Drives an output one step at a time, as workers do, and reads what it leaves."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import presorted
from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.commit import commit
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.location import Location

OLD = {"n": 50, "seed": 1, "rows_per_file": 10}
NEW = {"n": 30, "seed": 2, "rows_per_file": 10}


def idle(_rows=0):
    pass


class Staged:
    """A job that is admitted, with all its parts built, or those in `parts`."""

    def __init__(self, out, parts=None, **job):
        self.output = Output(Location.parse(out))
        self.request = make_request(out=str(out), **job)
        self.plan = prepare(self.output, self.request)
        self.spec = self.plan.spec
        for part in range(layout_of(self.spec).parts) if parts is None else parts:
            self.build(part)

    def build(self, part, progress=idle):
        self.output.stage_part(self.spec, part, progress)

    def commit(self, fence=idle):
        result = commit(self.output, self.spec, idle, fence, overwrite=self.request.overwrite)
        return list(result.rebuild)

    def files(self):
        return sorted(Path(self.output.staging().folder.path).glob("*/parts/*.staged"))


def once(action):
    """A callback that does `action` the first time it is called."""
    pending = [action]
    return lambda *_: pending and pending.pop()()


def values_of(job):
    names = ("n", "seed", "distribution", "order", "method")
    return presorted.sample(**{name: job[name] for name in names if name in job})


def names_of(job):
    parts = -(-job["n"] // job["rows_per_file"])
    return ["_SUCCESS", *(f"part-{part:06}.parquet" for part in range(parts))]


def listing(folder):
    return sorted(entry.name for entry in folder.iterdir())


def holds(out, job):
    """Whether the folder is exactly this job's dataset, as PyArrow reads it."""
    return (
        out.is_dir()
        and listing(out) == names_of(job)
        and np.array_equal(pq.read_table(out).column(0).to_numpy(), values_of(job))
    )


def snapshot(folder):
    """Every file under a folder, with what a rewrite would change."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {
        file: (file.stat().st_ino, file.stat().st_mtime_ns, file.read_bytes()) for file in files
    }
