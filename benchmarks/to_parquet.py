"""`presorted run` beside NumPy, Polars, DuckDB and a plain write; and the checks on the result."""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from measure import PRESORTED, describe_machine, heading, run, spread, summary, table

PEERS = Path(__file__).with_name("peers.py")
BUILD = "import presorted, sys; presorted.build(sys.argv[1], seed=1, out=sys.argv[2])"


def command(name, n, out):
    tool, *distribution = name.split(", ")
    if tool == "run":
        shape = ["--distribution", *distribution] if distribution else []
        return PRESORTED, "run", "-n", n, "--seed", 1, "--out", out, *shape
    if tool == "build":
        return sys.executable, "-c", BUILD, n, out
    return sys.executable, PEERS, tool.lower(), n, out, *distribution


def size(folder):
    return sum(path.stat().st_size for path in folder.iterdir() if path.is_file())


def remove(folder):
    shutil.rmtree(folder)
    os.sync()  # so that freeing the blocks is not charged to the next contender


def race(title, names, n, folder, rounds):
    heading(f"{title}, n = {n:.0e}")
    usages, sizes, out = {name: [] for name in names}, {}, folder / "out"
    for _ in range(rounds):
        for name in names:
            usages[name].append(run(*command(name, n, out)))
            sizes[name] = size(out) / n
            remove(out)
    rows = []
    for name in names:
        usage = summary(usages[name])
        ours = summary(usages[", ".join(["run", *name.split(", ")[1:]])]).seconds
        memory = f"{usage.largest:,.0f}", f"{usage.total:,.0f}"
        ratio = f"{usage.seconds / ours:.2f}"
        rows.append((name, spread(usages[name]), ratio, *memory, f"{sizes[name]:.2f}"))
    header = "Seconds (range)", "Over `run`", "Largest process, MB", "All processes, MB"
    table(("", *header, "Bytes a row"), rows)


def checks(n, folder):
    """Each starts with the dataset out of the page cache."""
    heading(f"Checking a dataset, n = {n:.0e}")
    rows, out = [], folder / "out"
    for distribution in ("uniform", "gamma(2)"):
        built = run(*command(f"run, {distribution}", n, out))
        usages = []
        for words in (["info"], ["plot", "--out", folder / "plot.png"], ["verify"]):
            evict(out)
            usages.append(run(PRESORTED, *words, out))
        seconds = [f"{usage.seconds:.1f}" for usage in (built, *usages)]
        rows.append((f"`{distribution}`", *seconds, f"{usages[-1].largest:.0f}"))
        remove(out)
    table(("", "`run`, s", "`info`, s", "`plot`, s", "`verify`, s", "`verify`, MB"), rows)


def evict(folder):
    for path in folder.iterdir() if hasattr(os, "posix_fadvise") else ():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def growth(n, folder):
    heading("Growth with n, `--compact`, one run each")
    rows, out = [], folder / "out"
    for count in (n // 10, n, 4 * n):
        usage = run(*command("run", count, out), "--compact")
        run(PRESORTED, "verify", out)  # exits unless it passes
        figures = usage.seconds, usage.seconds / count * 1e9, size(out) / count
        rows.append((f"{count:.0e}", *(f"{each:.1f}" for each in figures), f"{usage.largest:.0f}"))
        remove(out)
    table(("n", "Seconds", "ns a row", "Bytes a row", "Largest process, MB"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["disk", "memory", "checks", "growth"])
    parser.add_argument("-n", type=lambda text: int(float(text)), default=10**9)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--disk", default=".", help="a folder on the disk to measure")
    parser.add_argument("--memory", default="/dev/shm", help="a memory-backed folder")
    options = parser.parse_args()
    n, rounds = options.n, options.rounds
    describe_machine()
    with tempfile.TemporaryDirectory(dir=options.disk) as scratch:
        disk = Path(scratch)
        run(*command("run, normal", 10**6, disk / "warm"))  # compile the kernels
        if "disk" in options.sections:
            names = ["run", "floor", "build", "NumPy", "Polars", "DuckDB"]
            race("To disk", [*names, "run, normal", "NumPy, normal"], n, disk, rounds)
            race("To disk", ["run"], n // 10, disk, rounds)
        if "memory" in options.sections:
            with tempfile.TemporaryDirectory(dir=options.memory) as memory:
                names = ["run", "floor", "build", "NumPy"]
                race("To a memory-backed folder", names, n, Path(memory), rounds)
        if "checks" in options.sections:
            checks(n, disk)
        if "growth" in options.sections:
            growth(n, disk)
