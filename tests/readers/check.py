"""Reads datasets with other engines, and fails unless they do as the table in docs/format.md says.

`make readers` runs it. Each check yields (a row of that table, the case, a result).
"""

import re
import shutil
import sys
import tempfile
from contextlib import closing
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import presorted
from presorted_worker.dataset.parquet.page_encoding import PAGE_ROWS
from readers.engines import DataFusion, Fastparquet, Spark
from support.tables import BY_DAY, EVERY_TYPE, rows_of

PAGE = Path(__file__).parents[2] / "docs" / "format.md"
RESULTS = ["yes", "no", "error", "wrong values"]  # a row shows the last that any of its cases has
KEYS = {
    "float64": "normal",
    "int64": "integers(-2^63, 2^63)",
    "uint64": "integers(0, 2^64)",
    "timestamp": 'timestamps("2026-01-01", "2026-01-04")',
}


def compare(engine, folder, expected, *, sort=False, **options):
    """Engines have types of their own, such as Spark's decimal for uint64: only values count."""
    try:
        found = engine.read(folder, expected.column_names, **options)
    except Exception as error:
        print(f"{engine.name}, {folder.name}: {error!r:.120}", file=sys.stderr)
        return "error"
    try:
        columns = [found[field.name].cast(field.type) for field in expected.schema]
    except pa.ArrowInvalid:
        return "wrong values"
    found = pa.table(columns, schema=expected.schema)
    if sort:
        found, expected = (rows.sort_by(expected.column_names[0]) for rows in (found, expected))
    return "yes" if found.equals(expected) else "wrong values"


def built(folder, job):
    presorted.build(out=folder, **job)
    return folder, rows_of(job)


def compact_row(kind):
    if pa.types.is_floating(kind):
        return "Reads `--compact` floats"
    if pa.types.is_timestamp(kind):
        return "Reads `--compact` timestamps"
    if pa.types.is_integer(kind) or pa.types.is_date(kind):
        return "Reads `--compact` integers and dates"
    return "Reads other `--compact` columns"


def every_type(engine, scratch):
    """Small row groups have one page, and large ones have two and more dictionaries."""
    small = {"n": 3000, "rows_per_group": 1100}
    large = {"n": 2 * PAGE_ROWS + 99, "rows_per_group": PAGE_ROWS + 50}
    layouts = {"small": small, "large": large}
    layouts |= {f"{size}-compact": job | {"compact": True} for size, job in layouts.items()}
    for kind, compression in product(layouts, ["none", "snappy", "zstd"]):
        name, compact = f"{kind}-{compression}", "compact" in kind
        folder, rows = built(
            scratch / name, EVERY_TYPE | layouts[kind] | {"compression": compression}
        )
        # DataFusion splits a large file among its threads, and so returns its rows in any order.
        read = partial(compare, engine, folder, sort="large" in kind)
        whole = read(rows)
        for field in rows.schema:
            alone = whole if whole == "yes" else read(rows.select([field.name]))
            row = compact_row(field.type) if compact else "Reads every type, in each compression"
            yield row, f"{name} {field.name}", alone


def naive_times(engine, scratch):
    """A reader that went by the converted type alone would give these a zone."""
    folder, rows = built(scratch / "naive", EVERY_TYPE | {"n": 3000, "naive_times": True})
    times = rows.select(["ts", "ended"])
    result = compare(engine, folder, times)
    if result == "yes" and any(f.type.tz for f in engine.read(folder, times.column_names).schema):
        result = "wrong values"
    yield "Reads every type, in each compression", "times with no zone", result


def partitions(engine, scratch):
    folder, rows = built(scratch / "by-day", BY_DAY | {"n": 3000})
    dated = rows.append_column("date", rows["ts"].cast(pa.date32()))
    result = compare(engine, folder, dated, sort=True, partitioned=True)
    yield "Reads a partitioned table, with its `date`", "by day", result

    keys = rows.select(["ts"])
    for attempt in range(5):  # the order can depend on a race between threads
        result = compare(engine, folder, keys, partitioned=True)
        yield "Returns the parts in order", f"read {attempt}", result.replace("wrong values", "no")


def nights(engine, scratch):
    """The runs of a schedule of slices, of which the first and one other hold no rows."""
    window = 'timestamps("2026-01-04", "2026-01-13", weekly=[5, 5, 5, 5, 5, 1, 0])'
    job = BY_DAY | {"n": 3000, "distribution": window, "partition_by": None}
    for day in range(4, 13):
        between = f"2026-01-{day:02}", f"2026-01-{day + 1:02}"
        run = presorted.build(out=scratch / "nights" / f"date={between[0]}", between=between, **job)
        assert (run.n == 0) == (day in (4, 11))
    rows = rows_of(job)
    dated = rows.append_column("date", rows["ts"].cast(pa.date32()))
    result = compare(engine, scratch / "nights", dated, sort=True, partitioned=True)
    yield "Reads a partitioned table, with its `date`", "nights, with empty ones", result


def with_planted_key(folder, keys, rank, planted):
    """A copy whose first part has another key at `rank`, against its statistics and page index."""
    copy = shutil.copytree(folder, f"{folder}-{rank}", dirs_exist_ok=True)
    part = min(Path(copy).glob("*.parquet"))
    part.write_bytes(part.read_bytes().replace(keys[rank].tobytes(), keys[planted].tobytes(), 1))
    assert pq.read_table(part)[0].to_numpy()[rank] == keys[planted]
    return Path(copy)


def lone_keys(engine, scratch):
    """The parts have row groups of two pages, and the first has three groups."""
    group = 2 * PAGE_ROWS
    layout = {"n": 3 * group + PAGE_ROWS + 9, "rows_per_file": 3 * group, "rows_per_group": group}
    # These span two row groups, and the middle, where unsigned keys pass 2^63.
    start, stop = PAGE_ROWS + 5000, 2 * group - 5000
    for (kind, form), order in product(KEYS.items(), ["ascending", "descending"]):
        name = f"{kind}-{order}"
        job = layout | {"seed": 1, "column": "k", "distribution": form, "order": order}
        folder, rows = built(scratch / name, job)
        row = "Reads and filters a lone key, of each type and order"
        yield row, name, compare(engine, folder, rows, sort=True)

        wanted = rows.slice(start, stop - start)
        between = sorted(wanted[0][end].as_py() for end in (0, -1))
        yield row, f"{name} filtered", compare(engine, folder, wanted, sort=True, between=between)

        for row, rank in [
            ("Skips its row groups by their statistics", 2 * group + 100),
            ("Skips its pages by the page index", 100),
        ]:
            copy = with_planted_key(folder, rows[0].to_numpy(), rank, planted=group)
            extra = len(engine.read(copy, ["k"], between)) - len(wanted)
            result = {0: "yes", 1: "no"}.get(extra, "wrong values")
            yield row + (", for uint64" if kind == "uint64" else ""), name, result


def measure(engine, scratch):
    """The engine's column of the table."""
    column = {}
    for check in (every_type, naive_times, partitions, nights, lone_keys):
        for row, case, result in check(engine, scratch):
            column[row] = max(column.get(row, "yes"), result, key=RESULTS.index)
            if result != "yes":
                print(f"{engine.name}, {case}: {result} ({row})", file=sys.stderr)
    return column


def documented():
    """{(row, heading): result}, from the table whose first column has no heading."""
    table = re.search(r"^\| \| Spark.*?\n\n", PAGE.read_text(), re.M | re.S)[0]
    headings, _, *rows = (
        [cell.strip(" *") for cell in line.split("|")[1:-1]] for line in table.strip().splitlines()
    )
    return {
        (row[0], heading): result
        for row in rows
        for heading, result in zip(headings[1:], row[1:], strict=True)
    }


def main():
    stated, found = documented(), {}
    with tempfile.TemporaryDirectory() as scratch:
        for start in (Spark, DataFusion, Fastparquet):
            with closing(start()) as engine:
                heading = f"{engine.name} {version(engine.package)}"
                for row, result in measure(engine, Path(scratch)).items():
                    found[row, heading] = result
    rows, headings = (list(dict.fromkeys(names)) for names in zip(*found, strict=True))
    print(f"{'':54}", *(f"{heading:21}" for heading in headings))
    for row in rows:
        print(f"{row:54}", *(f"{found[row, heading]:21}" for heading in headings))
    differences = [
        f"{row}, {heading}: found {found.get((row, heading))}, stated {stated.get((row, heading))}"
        for row, heading in found | stated
        if found.get((row, heading)) != stated.get((row, heading))
    ]
    if differences:
        sys.exit("\n".join([f"{PAGE.name} differs:", *differences]))
    print(f"All as {PAGE.name} states.")


if __name__ == "__main__":
    main()
