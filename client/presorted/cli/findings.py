"""The findings of `info` and `verify`, as text of a bounded length."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Any

from presorted.cli.preview import json_value, print_rows, rows_json
from presorted.cli.terminal import print_line, print_table, terminal_width
from presorted_worker.spec.errors import escaped, format_bytes, plural, shortened
from presorted_worker.spec.expressions.parsing import abridge
from presorted_worker.spec.slices import describe_slice

if TYPE_CHECKING:
    from presorted import Bin, FitTest, Info, Verification

_BAR = 40  # characters
_CELL = 40  # characters
_COLUMNS = 30  # No more columns than these are listed.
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


def _print_section(rows: Sequence[Sequence[object]]) -> None:
    print_line("")
    print_table(rows)


def _print_bars(heading: str, bins: Sequence["Bin"]) -> None:
    lows = _labels([each.low for each in bins])
    tallest = max(each.rows for each in bins)
    table = [(heading.rjust(len(lows[0])), "rows".rjust(len(f"{tallest:,}")), "")]
    longest = _BAR
    if width := terminal_width():
        room = width - len("  ".join(table[0]))
        longest = min(_BAR, max(room, 0))
    for low, each in zip(lows, bins, strict=True):
        count = f"{each.rows:,}".rjust(len(table[0][1]))
        table.append((low.rjust(len(heading)), count, "#" * round(longest * each.rows / tallest)))
    _print_section(table)


def _cell(value: object) -> object:
    return shortened(value, _CELL) if isinstance(value, str) else value


def _print_columns(found: "Info") -> None:
    listed = found.schema[:_COLUMNS]
    table = [("column", "type", "")]
    for each in listed:
        kind = each["type"] + (", nullable" if each["nullable"] else "")
        table.append((escaped(each["name"]), kind, abridge(each["form"])))
    _print_section(table)
    if found.hidden:
        hidden = [(escaped(name), abridge(form)) for name, form in found.hidden.items()]
        _print_section([("not written", ""), *hidden[:_COLUMNS]])
    more = len(found.schema[_COLUMNS:]) + max(len(found.hidden) - _COLUMNS, 0)
    if more:
        print_line(f"and {plural(more, 'more column')}; --json has them all")
    if rows := rows_json(found.first_rows):
        print_line("")
        print_rows([{c["name"]: _cell(row[c["name"]]) for c in listed} for row in rows])


def _print_partitions(found: "Info") -> None:
    table = [(folder, f"{rows:,}") for folder, rows in found.partition_rows.items()]
    if more := found.partitions - len(table):
        table.insert(len(table) // 2, (f"({more:,} more)", ""))
    _print_section([("partition", "rows"), *table])


def print_info(found: "Info") -> None:
    size = [format_bytes(found.bytes)]
    if found.compact:
        size.append("compact")
    if found.compression != ("zstd" if found.compact else "none"):
        size.append("uncompressed" if found.compression == "none" else found.compression)
    by = f" by {', then '.join(found.sorted_by)}" if len(found.sorted_by) > 1 else ""
    table = [
        ("path", found.path),
        ("rows", f"{found.n:,}, {found.order}{escaped(by)}"),
        ("distribution", abridge(found.distribution)),
        ("method", found.method),
        ("seed", found.seed),
        ("column", f"{escaped(found.column)} ({found.type})"),
        ("files", f"{found.files:,} ({', '.join(size)})"),
    ]
    if found.slice:
        table.insert(2, ("slice", describe_slice(**found.slice)))
    if found.partitions:
        table.append(("partitions", f"{found.partitions:,}, by {found.partition_by}"))
    print_table(table)
    if len(found.schema) > 1 or found.hidden:
        _print_columns(found)
    if found.partitions:
        _print_partitions(found)
    if found.n:
        names = [{0.0: "minimum", 1.0: "maximum"}.get(q, f"{q:.0%}") for q in found.quantiles]
        _print_section(list(zip(names, _labels(list(found.quantiles.values())), strict=True)))
        _print_bars("from", found.histogram)
    if found.hourly:
        _print_bars("one day, by the hour", found.hourly)


def _number(value: float | None) -> str | None:
    return None if value is None else f"{value:.4g}"


def failures(fit: Mapping[str, "FitTest"]) -> list[str]:
    passed = ("ok", "not applicable")
    return [f"{name}: {test.verdict}" for name, test in fit.items() if test.verdict not in passed]


def _print_column_fits(columns: Mapping[str, Mapping[str, "FitTest"]]) -> None:
    """Print a line of p-values for each column. If there are too many, failures come first."""
    names = list(columns)
    if len(names) > _COLUMNS:
        names.sort(key=lambda name: not failures(columns[name]))
    has_sorted = any(_SORTED_TEST in fit for fit in columns.values())
    tests = (*_COLUMN_TESTS, _SORTED_TEST) if has_sorted else _COLUMN_TESTS
    table: list[Sequence[object]] = [("p-values", *tests, "")]
    for name in names[:_COLUMNS]:
        fit = columns[name]
        numbers = [_number(fit[test].p_value) if test in fit else None for test in tests]
        verdict = "ok" if any(numbers) else "no test of fit applies"
        table.append((escaped(name), *numbers, "; ".join(failures(fit)) or verdict))
    _print_section(table)
    if more := names[_COLUMNS:]:
        failed = sum(bool(failures(columns[name])) for name in more)
        print_line(f"and {plural(len(more), 'more column')}, of which {failed:,} failed")


def print_verification(found: "Verification", regenerated: bool) -> None:
    for name in found.repaired:
        print_line(f"{name}: rebuilt")
    for fault in found.faults:
        print_line(f"{fault.file}: {fault.reason}")
    if found.fit:
        table: list[Sequence[object]] = [("test", "statistic", "p-value", "verdict", "")]
        for name, test in found.fit.items():
            numbers = map(_number, (test.statistic, test.p_value))
            table.append((name, *numbers, test.verdict, test.note))
        print_table(table)
    if found.columns:
        _print_column_fits(found.columns)
    if found.faults:
        print_line(f"FAILED: {plural(len(found.faults), 'fault')}")
    elif not found.ok:
        print_line("FAILED: the files are sound, but the rows are not a random sample of their law")
    else:
        compared = ", and equal to those the spec gives" if regenerated else ""
        print_line(f"ok: {plural(found.n or 0, 'row')}, complete and in order{compared}")
