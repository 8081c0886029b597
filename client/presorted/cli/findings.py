"""The findings of `info` and `verify`, as text of a bounded length."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from itertools import islice
from typing import TYPE_CHECKING, Any

from presorted.cli.preview import (
    LISTED_COLUMNS,
    json_value,
    print_more_columns,
    print_rows,
    print_schema,
    print_section,
    rows_json,
    short_name,
    slice_text,
)
from presorted.cli.terminal import (
    fits,
    print_heading,
    print_table,
    print_wrapped,
    report_width,
    terminal_width,
)
from presorted_worker.spec.errors import escaped, format_bytes, plural
from presorted_worker.spec.expressions.parsing import abridge

if TYPE_CHECKING:
    from presorted import Bin, FitTest, Info, Verification

_BAR = 40  # characters
_COLUMN_TESTS = ("chi_square", "neighbours", "minimum", "maximum", "null_share")
_SORTED_TEST = "first_half"


def _labels(values: Sequence[Any]) -> list[str]:
    """Return the values aligned on the right, with as many digits as tell them apart."""
    if isinstance(values[0], datetime):
        finest = "microseconds" if any(value.microsecond for value in values) else "seconds"
        return [value.isoformat(timespec=finest).replace("+00:00", "Z") for value in values]
    for digits in range(6, 18):
        texts = [f"{v:.{digits}g}" if isinstance(v, float) else f"{v:,}" for v in values]
        if len(set(texts)) == len(set(values)):
            break
    return [text.rjust(max(map(len, texts))) for text in texts]


def info_json(found: "Info") -> dict[str, Any]:
    def bins(bars: Sequence["Bin"]) -> list[dict[str, object]]:
        return [{"low": json_value(each.low), "rows": each.rows} for each in bars]

    fields = asdict(found)
    if not found.slice:
        del fields["slice"]
    return fields | {
        "seed": str(found.seed),
        "quantiles": {f"{q:g}": json_value(value) for q, value in found.quantiles.items()},
        "histogram": bins(found.histogram),
        "hourly": bins(found.hourly),
        "first_rows": rows_json(found.first_rows),
    }


def _print_bars(heading: str, bins: Sequence["Bin"]) -> None:
    lows = _labels([each.low for each in bins])
    tallest = max(each.rows for each in bins)
    table = [(heading.rjust(len(lows[0])), "rows".rjust(len(f"{tallest:,}")), "")]
    room = report_width() - len("  ".join(table[0]))
    longest = min(_BAR, max(room, 0))
    for low, each in zip(lows, bins, strict=True):
        count = f"{each.rows:,}".rjust(len(table[0][1]))
        table.append((low.rjust(len(heading)), count, "#" * round(longest * each.rows / tallest)))
    print_section(table)


def _print_columns(found: "Info") -> None:
    print_schema(found.schema)
    if found.hidden:
        listed = islice(found.hidden.items(), LISTED_COLUMNS)
        hidden = [(short_name(name), abridge(form)) for name, form in listed]
        print_section([("not written", ""), *hidden])
        print_more_columns(len(found.hidden) - LISTED_COLUMNS)
    print_rows(rows_json(found.first_rows))


def _print_partitions(found: "Info") -> None:
    table = [(folder, f"{rows:,}") for folder, rows in found.partition_rows.items()]
    if more := found.partitions - len(table):
        table.insert(len(table) // 2, (f"({more:,} more)", ""))
    print_section([("partition", "rows"), *table])


def print_info(found: "Info") -> None:
    size = [format_bytes(found.bytes)]
    if found.compact:
        size.append("compact")
    if found.compression != ("zstd" if found.compact else "none"):
        size.append("uncompressed" if found.compression == "none" else found.compression)
    by = f" by {', then '.join(found.sorted_by)}" if len(found.sorted_by) > 1 else ""
    table = [
        ("rows", f"{found.n:,}, {found.order}{escaped(by)}"),
        ("distribution", abridge(found.distribution)),
        ("method", found.method),
        ("seed", found.seed),
        ("column", f"{escaped(found.column)} ({found.type})"),
        ("files", f"{found.files:,} ({', '.join(size)})"),
    ]
    if found.slice:
        table.insert(1, ("slice", slice_text(found.slice, found.type)))
    if found.partitions:
        table.append(("partitions", f"{found.partitions:,}, by {found.partition_by}"))
    print_heading(("path", found.path), table)
    if len(found.schema) > 1 or found.hidden:
        _print_columns(found)
    if found.partitions:
        _print_partitions(found)
    if found.n:
        names = [{0.0: "minimum", 1.0: "maximum"}.get(q, f"{q:.0%}") for q in found.quantiles]
        print_section(list(zip(names, _labels(list(found.quantiles.values())), strict=True)))
        _print_bars("from", found.histogram)
    if found.hourly:
        _print_bars("one day, by the hour", found.hourly)


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def failures(fit: Mapping[str, "FitTest"]) -> list[str]:
    passed = ("ok", "not applicable")
    return [f"{name}: {test.verdict}" for name, test in fit.items() if test.verdict not in passed]


def _print_column_fits(columns: Mapping[str, Mapping[str, "FitTest"]]) -> None:
    """Print each column's p-values, or only the least if the line has no room for them all.

    If there are too many columns, failures come first.
    """
    names = list(columns)
    if len(names) > LISTED_COLUMNS:
        names.sort(key=lambda name: not failures(columns[name]))
    has_sorted = any(_SORTED_TEST in fit for fit in columns.values())
    tests = (*_COLUMN_TESTS, _SORTED_TEST) if has_sorted else _COLUMN_TESTS
    full = [("p-values", *tests, "")]
    narrow = [("column", "least p-value", "")]
    for name in names[:LISTED_COLUMNS]:
        fit = columns[name]
        values = [fit[test].p_value if test in fit else None for test in tests]
        least = min((value for value in values if value is not None), default=None)
        verdict = "; ".join(failures(fit)) or ("no test of fit applies" if least is None else "ok")
        full.append((short_name(name), *map(_number, values), verdict))
        narrow.append((short_name(name), _number(least), verdict))
    print_section(full if fits(full, report_width()) else narrow)
    if more := names[LISTED_COLUMNS:]:
        failed = sum(bool(failures(columns[name])) for name in more)
        summary = f"and {plural(len(more), 'more column')}, of which {failed:,} failed"
        print_wrapped(summary, report_width())


def print_verification(found: "Verification", regenerated: bool) -> None:
    files = [f"{name}: rebuilt" for name in found.repaired]
    files += [f"{fault.file}: {fault.reason}" for fault in found.faults]
    for line in files:
        print_wrapped(line, terminal_width())  # A pipe gets one line for each.
    if found.fit:
        table: list[Sequence[object]] = [("test", "statistic", "p-value", "verdict", "")]
        for name, test in found.fit.items():
            numbers = map(_number, (test.statistic, test.p_value))
            table.append((name, *numbers, test.verdict, test.note))
        print_table(table, width=report_width())
    if found.columns:
        _print_column_fits(found.columns)
    if found.faults:
        verdict = f"FAILED: {plural(len(found.faults), 'fault')}"
    elif not found.ok:
        verdict = "FAILED: the files are sound, but the rows are not a random sample of their law"
    else:
        compared = ", and equal to those the spec gives" if regenerated else ""
        verdict = f"ok: {plural(found.n or 0, 'row')}, complete and in order{compared}"
    print_wrapped(verdict, report_width())
