"""The commands that look at a dataset. Each loads only the report that it needs."""

import math
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

import presorted
from presorted.cli.main import FAILED
from presorted.cli.terminal import ProgressBar, show, show_json, show_table
from presorted_worker.spec.distribution import abridge
from presorted_worker.spec.units import format_bytes, plural

_BAR = 40  # characters


def _json_value(value: object) -> object:
    return value.isoformat().replace("+00:00", "Z") if isinstance(value, datetime) else value


def _labels(values: Sequence[Any]) -> list[str]:
    """Values aligned on the right, with as many digits as it takes to tell them apart."""
    if isinstance(values[0], datetime):
        finest = "microseconds" if any(value.microsecond for value in values) else "seconds"
        return [value.isoformat(timespec=finest).replace("+00:00", "Z") for value in values]
    for digits in range(6, 18):
        texts = [f"{v:.{digits}g}" if isinstance(v, float) else f"{v:,}" for v in values]
        if len(set(texts)) == len(set(values)):
            break
    return [text.rjust(max(map(len, texts))) for text in texts]


def info(options: Namespace) -> int:
    found = presorted.info(options.path)
    if options.json:
        quantiles = {f"{q:g}": _json_value(value) for q, value in found.quantiles.items()}
        bins = [{"low": _json_value(each.low), "rows": each.rows} for each in found.histogram]
        shown = {"seed": str(found.seed), "quantiles": quantiles, "histogram": bins}
        show_json(asdict(found) | shown)
        return 0
    size = format_bytes(found.bytes) + (", compact" if found.compact else "")
    show_table(
        [
            ("path", found.path),
            ("rows", f"{found.n:,}, {found.order}"),
            ("distribution", abridge(found.distribution)),
            ("method", found.method),
            ("seed", found.seed),
            ("column", f"{found.column} ({found.type})"),
            ("files", f"{found.files:,} ({size})"),
        ]
    )
    if found.n:
        names = [{0.0: "minimum", 1.0: "maximum"}.get(q, f"{q:.0%}") for q in found.quantiles]
        show("")
        show_table(list(zip(names, _labels(list(found.quantiles.values())), strict=True)))
        lows = _labels([each.low for each in found.histogram])
        tallest = max(each.rows for each in found.histogram)
        table = [("from".rjust(len(lows[0])), "rows".rjust(len(f"{tallest:,}")), "")]
        for low, each in zip(lows, found.histogram, strict=True):
            count = f"{each.rows:,}".rjust(len(table[0][1]))
            table.append((low.rjust(len("from")), count, "#" * round(_BAR * each.rows / tallest)))
        show("")
        show_table(table)
    return 0


def verify(options: Namespace) -> int:
    with ProgressBar() as bar:
        found = presorted.verify(
            options.path, regenerate=options.regenerate, repair=options.repair, progress=bar
        )
    code = 0 if found.ok else FAILED
    if options.json:
        show_json({"ok": found.ok} | asdict(found))
        return code
    for name in found.repaired:
        show(f"{name}: rebuilt")
    for fault in found.faults:
        show(f"{fault.file}: {fault.reason}")
    if found.fit:
        table: list[Sequence[object]] = [("test", "statistic", "p-value", "verdict", "")]
        for name, test in found.fit.items():
            numbers = [None if x is None else f"{x:.4g}" for x in (test.statistic, test.p_value)]
            table.append((name, *numbers, test.verdict, test.note))
        show_table(table)
    if found.faults:
        show(f"FAILED: {plural(len(found.faults), 'fault')}")
    elif not found.ok:
        show("FAILED: the files are sound, but the rows are not an honest sample")
    else:
        compared = ", and equal to those the spec gives" if options.regenerate else ""
        show(f"ok: {plural(found.n or 0, 'row')}, complete and in order{compared}")
    return code


def plot(options: Namespace) -> int:
    file = str(presorted.plot(options.path, out=options.out))
    if options.json:
        show_json({"out": file})
    else:
        show(file)
    return 0


def integrate(options: Namespace) -> int:
    with ProgressBar() as bar:
        found = presorted.integrate(
            options.path, options.expression, mean=options.mean, progress=bar
        )
    if options.json:
        show_json(asdict(found))
        return 0
    estimate, error, digits = found.estimate, found.standard_error, 15
    if estimate and error:  # down to the error's second digit, and at least six
        digits = min(max(math.ceil(math.log10(abs(estimate)) - math.log10(error)) + 2, 6), digits)
    show_table(
        [
            ("estimate", f"{estimate:.{digits}g}"),
            ("standard error", None if error is None else f"{error:.2g}"),
        ]
    )
    return 0
