"""Dates in a CSV file, however they are spelled."""

import re
from datetime import datetime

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
