"""Each parameter of `empirical` takes effect, or says why it cannot, whatever the source."""

import csv
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms import FORMS
from support.data_files import edges, empirical, from_csv, workbook

SOURCES = ["csv", "xlsx", "parquet"]


def read(folder, source, columns, options):
    path, rows = folder / f"data.{source}", [list(columns), *zip(*columns.values(), strict=True)]
    if source == "parquet":
        pq.write_table(pa.table(columns), path)
    elif source == "xlsx":
        workbook(path, first=rows)
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return empirical(path, options)


COLUMNS = {
    "number": [1.5, 2.5, 4.0],
    "digits": [20260103, 20260105, 20260109],
    "instant": [datetime(2026, 1, day, 9) for day in (3, 5, 9)],
    "month": ["Jan 2026", "Feb 2026", "Apr 2026"],
    "clock": ["9:30 PM", "10:00 PM", "11:15 PM"],
    "label": ["a", "b", "c"],
}
BESIDE = {"kind": ["x", "x", "y"], "times": [5, 1, 2], "upto": [0.1, 0.2, 1.0]}
ARGUMENTS = {
    "where": '"kind=x"',
    "weights": '"times"',
    "percentile": '"upto"',
    "discrete": "true",
    "decimal": '","',
    "encoding": '"utf-16"',
    "sheet": '"second"',
    "dates": '"dmy"',
}


def test_the_arguments_here_cover_every_parameter():
    assert {each.name for each in FORMS["empirical"].parameters} == {"path", "column", *ARGUMENTS}


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("source", SOURCES)
def test_a_parameter_changes_the_result_or_is_refused_or_warned_of(tmp_path, notes, source, column):
    def outcome(*options):
        try:
            return read(tmp_path, source, COLUMNS | BESIDE, ", ".join(options))
        except InputError:
            return None

    base = [f'column="{column}"', *(["discrete=true"] if column == "label" else [])]
    plain = outcome(*base)
    for name, argument in ARGUMENTS.items():
        notes.clear()
        result = outcome(*base, f"{name}={argument}")
        warned = any(name in line and "has no effect: " in line for line in notes.messages)
        # Whole numbers read the same under either mark, and Jan 2026 is in the order given.
        agrees = (name, column) in (("decimal", "digits"), ("dates", "month"))
        assert result is None or result != plain or warned or agrees, name
        assert not warned or result == plain or plain is None, name


DAYS = "day\n2026-01-03\n2026-01-05\n2026-11-09\n"


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("order", "cells"),
    [
        ("ymd", [20260103, None, 20260105, 20261109]),
        ("ymd", [20260103.0, 20260105.0, 20261109.0]),
        ("ymd", ["20260103", "20260105T0000", "20261109000000"]),
        ("ymd", [260103, 260105, 261109]),
        ("dmy", [3012026, 5012026, 9112026]),
        ("mdy", ["01032026", "01052026", "11092026"]),
        ("dmy", ["03/01/2026", "05/01/2026", "09/11/2026"]),
    ],
)
def test_dates_reads_digits_and_text_from_every_source(tmp_path, notes, source, order, cells):
    found = read(tmp_path, source, {"day": cells}, f'dates="{order}"')
    assert found == from_csv(tmp_path, DAYS)
    assert "no effect" not in notes.text


def test_dates_in_digits_are_read_to_the_end_of_a_large_file(tmp_path):
    rows = f"20260103,{'x' * 1000}\n" * 600 + "20260105,x\n"
    found = from_csv(tmp_path, "day,note\n" + rows, 'column="day", dates="ymd"')
    assert found.parameters["weights"] == (600, 0, 1)


@pytest.mark.parametrize("source", SOURCES)
def test_digits_that_are_no_date_are_refused_with_their_place(tmp_path, source):
    with pytest.raises(InputError, match=r"(line 3|row 2): '20260231' is no date in the order ymd"):
        read(tmp_path, source, {"day": [20260103, 20260231, 20260105]}, 'dates="ymd"')


@pytest.mark.parametrize("source", SOURCES)
def test_dates_may_serve_where_alone_and_leave_the_values_numbers(tmp_path, notes, source):
    columns = {"day": [20260103] * 3 + [20260104], "size": [20260101, 7, 9, 11]}
    found = read(tmp_path, source, columns, 'column="size", where="day=2026-01-03", dates="ymd"')
    assert edges(found) == (7, 9, 20260101)
    assert "no effect" not in notes.text


@pytest.mark.parametrize("source", SOURCES)
def test_decimal_serves_text_and_where_in_every_source(tmp_path, source):
    columns = {"price": ["1,50", "1,5", "2"], "size": ["1.000,5", "2,5", "3"]}
    found = read(tmp_path, source, columns, 'column="size", where="price=1,5", decimal=","')
    assert edges(found) == (2.5, 1000.5)


def test_a_byte_order_mark_is_warned_of_only_if_it_overrules_the_encoding(tmp_path, notes):
    from_csv(tmp_path, "x\n1\n".encode("utf-8-sig"), 'encoding="utf-8-sig"')
    assert "no effect" not in notes.text
    from_csv(tmp_path, "x\n1\n".encode("utf-8-sig"), 'encoding="cp1252"')
    assert "encoding='cp1252' has no effect" in notes.text


def test_numbers_that_all_look_like_dates_get_a_hint(tmp_path, notes):
    from_csv(tmp_path, "x\n20260103\n20261399\n")
    assert 'dates="ymd"' not in notes.text
    assert edges(from_csv(tmp_path, "x\n20260103\n20260105\n")) == (20260103, 20260105)
    assert 'give dates="ymd"' in notes.text
    notes.clear()
    from_csv(tmp_path, 'x\n"20,260,103"\n', 'dates="ymd"')
    assert "has no effect" in notes.text and "give dates" not in notes.text
