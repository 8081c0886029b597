"""Cycles, ramps and time zones, against a rate worked out for each minute with `datetime`."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.spec.errors import InputError
from support.laws import ALPHA, ascends, draw, evenness, folded, law

MINUTE = 60 * 10**6
DAILY = [1, 3, 7, 0, 2, 5, 4, 9, 1, 1, 6, 2] * 4
WEEKLY, WEIGHTS, RAMP = [5, 4, 3, 0, 2, 1, 6], [1, 0, 2, 3], [0, 5, 1]
START = 1_767_225_600 * 10**6  # 2026


def by_the_minute(start, days, zone):
    """The first microsecond and the share of each minute."""
    count, rates = days * 1440, []
    for minute in range(count):
        wall = (start + timedelta(minutes=minute)).astimezone(ZoneInfo(zone))
        cycle = DAILY[(wall.hour * 60 + wall.minute) // 30] * WEEKLY[wall.weekday()]
        rates.append(cycle * WEIGHTS[4 * minute // count])
    rates *= np.interp((np.arange(count) + 0.5) / count, [0, 0.5, 1], RAMP)
    return int(start.timestamp()) * 10**6 + MINUTE * np.arange(count), rates / rates.sum()


def shaped(start, days, zone):
    return (
        f'timestamps("{start}", "{start + timedelta(days)}", {WEIGHTS}, daily={DAILY}, '
        f'weekly={WEEKLY}, ramp={RAMP}, timezone="{zone}")'
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("UTC", "1969-12-27"),
        ("America/New_York", "2026-03-02"),  # loses an hour
        ("America/New_York", "2025-10-27"),  # has one twice
        ("America/Sao_Paulo", "2018-10-29"),  # has no midnight
        ("Australia/Lord_Howe", "2026-03-29"),  # moves by half an hour
        ("Pacific/Apia", "2011-12-24"),  # skips a day
    ],
)
def test_all_rates_multiply_and_follow_the_wall_clock(zone, day):
    start = datetime.fromisoformat(f"{day}T07:13").replace(tzinfo=UTC)
    text, (minutes, shares) = shaped(start, 9, zone), by_the_minute(start, 9, zone)
    sampled, levels = law(text, 300_000), np.append(0, shares.cumsum())
    assert sampled.cdf(minutes - 1) == pytest.approx(levels[:-1], abs=1e-12)
    assert sampled.sf(minutes - 1) == pytest.approx(1 - levels[:-1], abs=1e-12)
    assert sampled.pdf(minutes + MINUTE // 2) * MINUTE == pytest.approx(shares, rel=1e-6)
    x, p = draw(text, 300_000).view(np.int64), folded(300_000) % 1
    assert ascends(x)
    assert np.array_equal(minutes.searchsorted(x, "right"), levels.searchsorted(p))
    assert (sampled.cdf(x - 1) - 1e-14 <= p).all() and (p <= sampled.cdf(x) + 1e-14).all()


def test_a_ramp_from_nothing_has_the_square_root_as_its_quantile():
    x = draw('timestamps("2026-01-01", "2026-01-01T00:01:40", ramp=[0, 50])', 100_000)
    exact = 100e6 * np.sqrt(folded(100_000) % 1)
    assert np.abs(x.view(np.int64) - START + 0.5 - exact).max() <= 0.5001


def test_bounds_without_an_offset_are_in_the_zone():
    x = draw('timestamps("2026-03-08", "2026-03-09", timezone="America/New_York")', 100_000)
    ends = x[[0, -1]].astype("datetime64[m]").astype(str).tolist()
    assert ends == ["2026-03-08T05:00", "2026-03-09T03:59"]


def test_a_century_of_minutes_needs_no_table_of_them():
    text = 'timestamps("1970-01-01", "2070-01-01", daily=[1, 0, 3] * 480)'
    counts = np.bincount(draw(text, 20_000).view(np.int64) // MINUTE % 3)
    assert counts[1] == 0 and evenness(counts[::2], [1, 3]) > ALPHA


def test_mixing_and_truncating_arrivals_adds_and_cuts_their_rates():
    start = datetime(2026, 1, 1, tzinfo=UTC)
    minutes, shares = by_the_minute(start, 4, "Asia/Tokyo")
    shares[1500:1510] += 0.1
    shares[:1000] = 0
    burst = 'timestamps("2026-01-02T01:00", "2026-01-02T01:10")'
    text = f'truncate(mixture([{shaped(start, 4, "Asia/Tokyo")}, {burst}]), "2026-01-01T16:40")'
    levels = law(text, 1000).cdf(minutes + MINUTE - 1)
    assert levels == pytest.approx(shares.cumsum() / shares.sum(), abs=1e-12)
    assert draw(text, 1000).dtype == "datetime64[us]"


def test_rates_that_leave_nothing_in_the_window_are_refused():
    with pytest.raises(InputError, match="multiply to 0"):
        draw('timestamps("2026-01-03", "2026-01-05", weekly=[1, 1, 1, 1, 1, 0, 0])', 5)


@pytest.mark.parametrize("shape", ["weights=[1, 0, 2]", "daily=[0, 1], ramp=[1, 2]"])
def test_a_mixture_of_arrivals_is_partitioned_at_its_midnights(shape, tmp_path):
    days = f'timestamps("2026-01-01", "2026-01-04", {shape})'
    text = f'mixture([{days}, timestamps("2026-01-06T23:00", "2026-01-07T01:00")])'
    data = presorted.build(
        300_000, distribution=text, seed=1, partition_by="day", out=tmp_path / "x"
    )
    dates, counts = np.unique(draw(text, 300_000).astype("datetime64[D]"), return_counts=True)
    stored = {Path(file).parent.name: pq.read_metadata(file).num_rows for file in data.files}
    assert stored == {f"date={date}": count for date, count in zip(dates, counts, strict=True)}
