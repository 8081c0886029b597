import pytest
from hypothesis import given
from hypothesis import strategies as st

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.times import format_instant, parse_instant, to_microseconds


@pytest.mark.parametrize(
    "text",
    [
        *("2026-01-01", "20260101", "2026-W01-4", " 2026-01-01 00:00 ", "2026-01-01t00z"),
        *("2026-01-01T01:00+01:00", "2025-12-31T18:30:00-0530", "2026-01-01 01:00:00 +01"),
        "2026-01-01T00:00:00.000000000Z",
    ],
)
def test_iso_dates_and_times_are_utc_unless_they_have_an_offset(text):
    assert parse_instant(text, "start") == 1_767_225_600 * 10**6


@pytest.mark.parametrize(
    "text",
    [
        *("", "2026", "01/02/2026", "2026-02-30", "2026-1-1", "2026-01-01T25:00", "now"),
        *("2026-01-01+01:00", "2026-01-01T09.5", "2026-01-01T09:30.5", "2026-01-01T09:30+01:75"),
        *("0001-01-01T00:00+01:00", "2026-01-01T00:00:00.0000001"),
    ],
)
def test_an_instant_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match=r"^start "):
        parse_instant(text, "start")


@given(st.datetimes())
def test_any_instant_comes_back_from_its_text(moment):
    microseconds = to_microseconds(moment)
    assert parse_instant(format_instant(microseconds), "start") == microseconds
