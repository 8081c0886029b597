"""Dates in a CSV file, however they are spelled."""

import re
from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import presorted
from presorted import InputError
from presorted.resolving import resolve_distribution as resolve
from support.data_files import edges, from_csv

DAYS = [
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%-m-%-d", "%Y-%b-%d", "%d/%m/%Y", "%-m/%-d/%Y", "%d-%m-%Y"),
    *("%d.%m.%Y", "%-d. %-m. %Y", "%-d %b %Y", "%d-%b-%y", "%B %-d, %Y", "%a, %d %b %Y"),
    *("%m/%d/%y", "%d/%b/%Y", "%A, %B %-d %Y"),
]
TIMES = ["", " %H:%M:%S", ", %-I:%M:%S %p", "T%H:%M:%S.000000000Z", " %H:%M:%S GMT"]


def column(folder, cells, options=""):
    return from_csv(folder, "id,x\n" + "".join(f'0,"{c}"\n' for c in cells), f'"x", {options}')


@pytest.mark.parametrize("day", DAYS)
@settings(max_examples=8)
@given(
    moments=st.lists(st.datetimes(datetime(1969, 1, 1), datetime(2068, 12, 31)), max_size=3),
    time=st.sampled_from(TIMES),
)
def test_every_spelling_reads_as_the_iso_one(tmp_path, day, moments, time):
    moments = [*moments, datetime(1999, 12, 25)]  # the last one shows the order
    iso = [each.strftime("%Y-%m-%d %H:%M:%S" if time else "%Y-%m-%d") for each in moments]
    assert column(tmp_path, [m.strftime(day + time) for m in moments]) == column(tmp_path, iso)


@pytest.mark.parametrize(
    ("cell", "options", "iso"),
    [
        ("03.01.2026", "", "2026-01-03"),
        ("03.01.26", "", "2026-01-03"),
        ("01/01/2026", "", "2026-01-01"),
        ("03/01/2026", 'dates="dmy"', "2026-01-03"),
        ("03.01.2026", 'dates="mdy"', "2026-03-01"),
        ("26/01/03", 'dates="ymd"', "2026-01-03"),
        ("2026/01/03", 'dates="mdy"', "2026-01-03"),
        ("3. März 2026", "", "2026-03-03"),
        ("1er août 2026", "", "2026-08-01"),
        ("3 de enero de 2026", "", "2026-01-03"),
        ("Sept. 3rd, 2026 at 12 am", "", "2026-09-03"),
        ("2026-01-03 12:30\u202fPM", "", "2026-01-03 12:30"),
        ("03/Jan/2026:09:30:00 +0100", "", "2026-01-03 08:30"),
    ],
)
def test_a_lone_date_is_read_if_its_spelling_or_an_option_settles_it(tmp_path, cell, options, iso):
    assert column(tmp_path, [cell], options) == column(tmp_path, [iso])


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (
            ["01/01/2026", "01/02/2026", "12/11/2026"],
            "",
            "line 3: '01/02/2026' may mean 2026-02-01 or 2026-01-02; "
            'give dates="dmy" or dates="mdy"',
        ),
        (["13/01/26"], "", 'give dates="dmy" or dates="ymd"'),
        (["25/01/2026", "01/25/2026"], "", "line 3: '01/25/2026' is no date in the order dmy"),
        (["25/01/2026"], 'dates="mdy"', "no date in the order mdy, which dates= gives"),
        (["25/01/2026"], 'dates="%d"', 'dates must be "dmy", "mdy" or "ymd"'),
        *(
            ([cell], "", "is not a number or a date; write it as 2026-01-31")
            for cell in (
                *("2026-02-30", "31/02/2026", "2026-01-01 09:305", "3 Jui 2026", "1.2.10"),
                *("3 Jan 2026 13:00 PM", "3 Jan 2026 09:30 EST", "2026/25/01", "1/2-2026"),
            )
        ),
    ],
)
def test_a_date_in_doubt_is_refused_with_the_remedy(tmp_path, cells, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        column(tmp_path, cells, options)


def test_a_century_that_is_left_out_is_reported_once(tmp_path, notes):
    column(tmp_path, ["3 Jan 2026 09:30"])
    assert "two digits" not in notes.text
    column(tmp_path, ["3-Jan-26 09:30 +0100", "4-Jan-26"])
    assert notes.text.count("a year of two digits lies from 1969 to 2068") == 1


def test_a_first_date_is_not_taken_for_a_header(tmp_path):
    expected = column(tmp_path, ["2026-01-03", "2026-01-04"])
    assert from_csv(tmp_path, "Jan 3 2026\nJan 4 2026\n") == expected


def test_where_compares_dates_by_value(tmp_path):
    text = "day,x\n03/01/2026,1\n01/03/2026,2\n3/1/2026,3\n25/01/2026,4\n"
    assert edges(from_csv(tmp_path, text, '"x", where="day=03/01/2026"')) == (1, 3)
    assert edges(from_csv(tmp_path, text, '"x", where="day=2026-01-25"')) == (4, 4)
    assert edges(from_csv(tmp_path, text, '"x", where="day=2026-01-03", dates="dmy"')) == (1, 3)
    assert edges(from_csv(tmp_path, text.replace("/", "."), '"x", "day=2026-01-03"')) == (1, 3)
    with pytest.raises(InputError, match='give dates="dmy" or dates="mdy"'):
        from_csv(tmp_path, text, '"x", where="day=2026-01-03"')


@pytest.mark.parametrize(("days", "merged"), [(10_000, False), (10_001, True), (12_784, True)])
def test_weekdays_stay_weekdays_unless_a_warning_says_that_days_were_merged(notes, days, merged):
    dates = np.datetime64("1990-01-01") + np.arange(days)
    drawn = presorted.sample(1000, distribution=dates[np.is_busday(dates)], seed=1)
    assert np.is_busday(drawn.astype("M8[D]")).all() != merged
    assert ("days were merged 2 at a time" in notes.text) == merged


@pytest.mark.parametrize(("years", "blurred"), [(1, False), (35, True)])
def test_instants_over_so_long_a_span_that_cycles_blur_get_a_warning(notes, years, blurred):
    resolve(np.datetime64("1990-01-01T09") + 24 * np.arange(365 * years))
    assert ("blurs any daily or weekly cycle" in notes.text) == blurred


@pytest.mark.parametrize(
    ("name", "last", "warned"),
    [("Order date", 46047.5, True), ("created_at", 5, False), ("heat", 46047.5, False)],
)
def test_numbers_that_look_like_serial_days_get_a_warning(tmp_path, notes, name, last, warned):
    assert set(edges(from_csv(tmp_path, f"{name}\n46025\n{last}\n"))) == {46025, last}
    from_csv(tmp_path, "at\n09:00:00\n17:00:00\n")  # these seconds lie among serial days
    assert notes.text.count("serial days") == warned


@pytest.mark.parametrize("header", ["month\n", "", "January 2026\n\nmonth\n"])
@pytest.mark.parametrize(
    "spelling",
    ["%b %Y", "%B, %Y", "%b-%y", "%b '%y", "%b%Y", "%Y-%m", "%m/%Y", "%Y %b", "%YM%m", "%b. %Y"],
)
def test_a_month_stands_for_all_its_days(tmp_path, spelling, header):
    cells = [date(2026, month, 1).strftime(spelling) for month in (4, 2, 2, 2)]
    found = from_csv(tmp_path, header + "".join(f'"{cell}"\n' for cell in cells))
    x = presorted.sample(10, distribution=found, seed=1)
    assert np.datetime64("2026-02") <= x[0] <= x[-1] < np.datetime64("2026-05")
    weights = np.array(found.parameters["weights"])
    assert weights / weights.sum() == pytest.approx([0.75 / 28] * 28 + [0] * 31 + [0.25 / 30] * 30)


def test_months_take_weights_other_languages_and_digits(tmp_path):
    plain = from_csv(tmp_path, "month\n2026-03\n2026-03\n2026-12\n")
    weighted = "month,n\nMärz 2026,2\ndiciembre de 2026,1\n"
    assert from_csv(tmp_path, weighted, 'column="month", weights="n"') == plain
    assert from_csv(tmp_path, "month\n202603\n202603\n202612\n", 'dates="ymd"') == plain
    assert from_csv(tmp_path, "month\n03.2026\n3.2026\n12.2026\n", 'dates="dmy"') == plain


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        *((cell, 21.5) for cell in ("9:30 PM", "9:30\u202fp.m.", "9.30pm", "09:30:00 PM", "21:30")),
        *((cell, 21.5) for cell in ("21h30", "21.30 Uhr", "21:30:00Z", "22:30:00+01")),
        *(("9 PM", 21), ("12:15 AM", 0.25), ("12 pm", 12), ("noon", 12), ("Midnight", 0)),
    ],
)
@pytest.mark.parametrize("header", ["at\n", ""])
def test_a_time_of_day_counts_seconds_from_midnight(tmp_path, header, cell, hours):
    found = from_csv(tmp_path, f"{header}{cell}\n11:00 PM\n")
    assert found.parameters["edges"] == (3600 * hours, 3600 * 23)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("Jan 2026\n2026-02-03", "follows months"),
        ("2026-02-03\nJan 2026", "follows instants"),
        ("Jan 26", "not a number"),
        ("13:30 PM", "not a number"),
        ("45:30", "write a duration as 1:02:03"),
    ],
)
def test_what_is_not_plainly_a_month_or_a_time_of_day_is_refused(tmp_path, cells, cause):
    with pytest.raises(InputError, match=cause):
        from_csv(tmp_path, f"x\n{cells}\n", 'column="x"')


def test_months_and_times_of_day_still_serve_as_labels_and_as_a_header(tmp_path):
    labels = from_csv(tmp_path, "x\nJan 2026\n9:30 PM\n", "discrete=true")
    assert labels.parameters["values"] == ("9:30 PM", "Jan 2026")
    assert from_csv(tmp_path, "Jan 2026\n4\n5\n").parameters["edges"] == (4, 5)


def test_where_compares_months_and_times_of_day_by_value(tmp_path):
    text = "month,at,x\nJan 2026,9:30 PM,1\nJan 2026,9:30 AM,2\nFeb 2026,9:30 PM,3\n"
    found = from_csv(tmp_path, text, 'column="x", where=["month=2026-01", "at=21:30"]')
    assert found.parameters["edges"] == (1, 1)
