"""presorted beside NumPy, Polars, DuckDB, release 1.2 and a plain write; and its checks."""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from jobs import JOBS, options_of
from like_peers import SOURCE, write_trips
from measure import (
    PRESORTED,
    describe_machine,
    heading,
    on_source_of,
    run,
    spread,
    summary,
    table,
    timed,
    use_numpys_faster_sort,
)
from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet.layout import Layout

HERE = Path(__file__).parent
LINEITEM_ROWS = 23_996_604  # at scale 4


def ours(job):
    return lambda n, out: (PRESORTED, "run", "-n", n, "--seed", 7, "--out", out, *options_of(job))


def built(job):
    """Return the command that has `presorted.build` make a job, start-up included."""
    code = "import presorted, sys; "
    code += f"presorted.build(sys.argv[1], out=sys.argv[2], seed=7, **{JOBS[job]})"
    return lambda n, out: (sys.executable, "-c", code, n, out)


def peer(name, script="peers.py", *prefix):
    return lambda n, out: (*prefix, sys.executable, HERE / script, name, n, out)


def peers(script):
    return {name: peer(name.lower(), script) for name in ("NumPy", "Polars", "DuckDB")}


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def remove(folder):
    shutil.rmtree(folder)
    os.sync()  # so that freeing the blocks is not charged to the next contender


def race(title, contenders, n, folder, rounds, once=("Polars", "DuckDB")):
    """Prints a table whose ratios are to the first contender, and returns the medians."""
    heading(f"{title}, n = {n:.0e}")
    usages, sizes, out = {name: [] for name in contenders}, {}, folder / "out"
    for turn in range(rounds):
        for name, command in contenders.items():
            if turn and name in once:
                continue
            usages[name].append(run(*command(n, out)))
            sizes[name] = size(out) / n
            remove(out)
    medians = {name: summary(each) for name, each in usages.items()}
    first = next(iter(medians.values())).seconds
    rows = [
        (
            *(name, spread(usages[name]), f"{usage.seconds / first:.2f}", f"{usage.cpu:.1f}"),
            *(f"{usage.largest:,.0f}", f"{usage.total:,.0f}", f"{sizes[name]:.1f}"),
        )
        for name, usage in medians.items()
    ]
    header = "Seconds (range)", "Ratio", "CPU seconds", "Largest process, MB", "All processes, MB"
    table(("", *header, "Bytes a row"), rows)
    return medians


def one_column(n, folder, rounds):
    floors = {"Floor, buffered": peer("buffered")}
    if hasattr(os, "O_DIRECT"):
        floors["Floor, direct"] = peer("direct")
    contenders = {
        "`run`": ours("normal"),
        "`build`": peer("build"),
        "Sampling alone": peer("sampling"),
        **floors,
        "NumPy": peer("numpy"),
    }
    found = race("Normal rows", contenders, n, folder, rounds, once=["NumPy"])
    floor = min(found[name].seconds for name in floors)
    for name in ("`run`", "`build`"):
        print(f"\n{name} over the floor: {found[name].seconds / floor:.2f}")


def smaller(n, folder, rounds):
    race("Normal rows", {"`run`": ours("normal")} | peers("peers.py"), n // 10, folder, rounds)


def events(n, folder, rounds):
    contenders = {"`run`": ours("events")} | peers("event_peers.py")
    race("The events table", contenders, n // 10, folder, rounds)
    run(*built("events")(n // 10, out := folder / "out"))
    read = "import sys, pyarrow.dataset as d; sum(map(len, d.dataset(sys.argv[1]).to_batches()))"
    commands = (PRESORTED, "verify", out), (sys.executable, "-c", read, out)
    usages = zip(*([run(*each) for each in commands] for _ in range(rounds)), strict=True)
    verified, plain = (summary(each).cpu for each in usages)
    print(f"\nCPU seconds of `verify`, {verified:.1f}, over PyArrow's read: {verified / plain:.2f}")
    remove(out)
    year = 'timestamps("2026-01-01", "2027-01-01")'
    spec = make_request(n=n, out="x", seed=1, distribution=year, partition_by="hour").spec
    print(f"\nPlanning a year by the hour, n = {n:.0e}: {timed(lambda: Layout(spec)):.1f} s")


def orders(n, folder, rounds):
    contenders = {"`build`": built("orders"), "`run`": ours("orders")}
    contenders["NumPy and Arrow"] = peer("numpy", "order_peers.py")
    race("The orders table", contenders, n // 10, folder, rounds)


def visits(n, folder, rounds):
    contenders = {"`build`": built("visits"), "`run`": ours("visits")}
    contenders |= {name: peer(name.lower(), "visit_peers.py") for name in ("NumPy", "Polars")}
    race("The visits table", contenders, n // 10, folder, rounds)
    keys = {"Uniform times": built("times"), "A grid of times": built("grid")}
    race("`build` of a key alone", keys, n // 2, folder, rounds)


def ledger(n, folder, rounds):
    """The target is 5 times the speed of Polars, in under 400 MB a process."""
    contenders = {"`build`": built("ledger"), "`run`": ours("ledger")}
    contenders["Polars"] = peer("polars_ledger", "visit_peers.py")
    race("The ledger", contenders, n // 10, folder, rounds)


def hosts(n, folder, rounds):
    """The target is to be no slower than NumPy, in under 400 MB a process."""
    contenders = {"`build`": built("hosts"), "`run`": ours("hosts")}
    contenders["NumPy and Arrow"] = peer("numpy", "walk_peers.py")
    race("The hosts table", contenders, n // 10, folder, rounds)


def like(n, folder, rounds):
    """The target is 3 times the speed of DuckDB, in under 400 MB a process."""
    source = folder / SOURCE
    write_trips(source)
    code = "import presorted, sys; "
    code += "presorted.build(sys.argv[1], out=sys.argv[2], like=sys.argv[3], seed=7)"
    options = "--seed", 7, "--like", source
    contenders = {
        "`build`": lambda n, out: (sys.executable, "-c", code, n, out, source),
        "`run`": lambda n, out: (PRESORTED, "run", "-n", n, "--out", out, *options),
        "DuckDB": peer("duckdb", "like_peers.py"),
    }
    run(*contenders["`build`"](10**6, folder / "out"))  # compile the kernels
    remove(folder / "out")
    race("Rows like a table of taxi trips", contenders, n // 10, folder, rounds)


def lineitem(_n, folder, rounds):
    """The two tables have the same types and count of rows, but their rows differ."""
    program = Path(sys.executable).with_name("tpchgen-cli")
    if not program.exists():
        print("\nlineitem is left out: it needs `pip install tpchgen-cli`.")
        return

    def tpchgen(_n, out):
        return program, "parquet", "-s", 4, "-T", "lineitem", "-c", "SNAPPY", "-o", out

    contenders = {"`build`": built("lineitem"), "`tpchgen-cli`": tpchgen}
    own, other = race("lineitem", contenders, LINEITEM_ROWS, folder, rounds).values()
    print(f"\nRows for each CPU second, over tpchgen-cli's: {other.cpu / own.cpu:.2f}")


def last_release(n, folder, rounds):
    """Set `build` beside that of release 1.2, start-up included."""
    prefix = on_source_of("62d85a1", folder)
    if not prefix:
        return
    heading("`build` beside release 1.2")
    works = [
        ("The orders table", "orders", n // 10),
        ("The events table", "events", n // 10),
        ("One normal column", "normal", n),
        ("Sorted times, `--compact`", "compact_times", n // 2),
    ]
    rows = []
    out = folder / "out"
    for title, job, count in works:
        run(*prefix, *built(job)(10**6, out))  # compile its kernels
        remove(out)
        commands = {"now": built(job)(count, out), "then": (*prefix, *built(job)(count, out))}
        usages = {name: [] for name in commands}
        sizes = {}
        for _ in range(rounds):
            for name, command in commands.items():
                usages[name].append(run(*command))
                sizes[name] = size(out) / count
                remove(out)
        now, then = (summary(each) for each in usages.values())
        ratios = f"{now.cpu / then.cpu:.2f}", f"{now.seconds / then.seconds:.2f}"
        memory = f"{now.largest:.0f} ({then.largest:.0f})"
        rows.append(
            (title, f"{count:.0e}", *ratios, f"{sizes['now']:.1f} ({sizes['then']:.1f})", memory)
        )
    header = "CPU time over 1.2's", "Seconds over 1.2's", "Bytes a row (1.2's)", "MB (1.2's)"
    table(("", "Rows", *header), rows)


def evict(folder):
    for path in folder.rglob("*.parquet") if hasattr(os, "posix_fadvise") else ():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def checks(n, folder, _rounds):
    """One run each, with the dataset out of the page cache. `verify` must pass."""
    heading(f"Building and checking, n = {n:.0e}: seconds (largest process, MB)")
    rows, out = [], folder / "out"
    jobs = {"Normal": "normal", "Normal, `--compact`": "compact", "Events": "events"}
    for name, job in jobs.items():
        usages = [run(*ours(job)(n, out))]
        for words in (["info"], ["plot", "--out", folder / "plot.png"], ["verify"]):
            evict(out)
            usages.append(run(PRESORTED, *words, out))
        cells = [f"{usage.seconds:.1f} ({usage.largest:.0f})" for usage in usages]
        rows.append((name, f"{size(out) / n:.1f}", *cells))
        remove(out)
    table(("", "Bytes a row", "`run`", "`info`", "`plot`", "`verify`"), rows)


SECTIONS = {
    each.__name__: each
    for each in (
        one_column,
        smaller,
        events,
        orders,
        visits,
        ledger,
        hosts,
        like,
        lineitem,
        last_release,
        checks,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("-n", type=lambda text: int(float(text)), default=10**9)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--disk", default=".", help="a folder on the disk to measure")
    options = parser.parse_args()
    use_numpys_faster_sort()
    describe_machine()
    with tempfile.TemporaryDirectory(dir=options.disk) as scratch:
        disk = Path(scratch).resolve()
        for name in JOBS:
            run(*ours(name)(10**6, disk / name))  # compile the kernels
        for section in options.sections or SECTIONS:
            SECTIONS[section](options.n, disk, options.rounds)
