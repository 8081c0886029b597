"""This module finds how many CPUs this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from presorted_worker.spec.counts_and_seeds import parse_count

MAX_THREADS = 1024


def parse_threads(threads: object, name: str = "threads", *, least: int = 1) -> int:
    """Return a count of threads or processes. None is what affinity and any cgroup quota allow."""
    if threads is not None:
        return parse_count(threads, name, least=least, most=MAX_THREADS)
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cpus, cpu_quota() or cpus)


def cpu_quota(top: Path = Path("/")) -> int | None:
    """Return the tightest quota on this process's cgroups and their parents, rounded up to whole
    CPUs.
    """
    quotas = []
    for folder in _cgroup_folders(top):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # the other version, or the quota "max"
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _cgroup_folders(top: Path) -> Iterator[Path]:
    """Yield the folders of this process's cgroups.

    A container sees its own group as the mount's top, so some of them may not exist.
    """
    groups = ["0::/"]
    with suppress(OSError):
        groups += (top / "proc/self/cgroup").read_text(errors="replace").splitlines()
    for line in groups:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for mount in {controllers, "cpu"} if controllers else {""}:
                yield from (
                    top / "sys/fs/cgroup" / mount / each for each in (group, *group.parents)
                )
