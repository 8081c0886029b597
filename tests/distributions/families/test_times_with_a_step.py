"""Times with a step, against the same times without one, floored in Python."""

from collections import Counter

import numpy as np
import pytest

import presorted
from presorted_worker.spec.errors import InputError
from support.columns import cells, table
from support.laws import ALPHA, ascends, draw, evenness, law

START, MINUTE = -(2 * 1440 - 7) * 60 * 10**6, 60 * 10**6  # The window crosses 1970.
WINDOW = '"1969-12-30T00:07", "1970-01-03"'
RATES = ["", "weights=[1, 0, 2], ", "daily=[1, 5], weekly=[1, 2, 3, 4, 5, 6, 7], ramp=[0, 1], "]
HOUR = '"2026-01-01T00:00", "2026-01-01T01:00"'
MIDNIGHT = 1_767_225_600 * 10**6


def micros(times):
    return np.asarray(times).view(np.int64)


def floored(times, step):
    return [x - (x - START) % step for x in micros(times).tolist()]


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize(("text", "step"), [('"13min"', 13 * MINUTE), ("0.25", 250_000)])
def test_each_row_is_floored_to_whole_steps_from_the_start(rates, text, step):
    plain, grid = f"timestamps({WINDOW}, {rates})", f"timestamps({WINDOW}, {rates}step={text})"
    for n, ranks in [(70_000, (60_000, 70_000)), (2**53, (2**52 - 500, 2**52 + 500))]:
        job = {"ranks": ranks, "order": "descending"}
        assert micros(draw(grid, n, **job)).tolist() == floored(draw(plain, n, **job), step)
    for wrapped in ("{}", "per(sequence() % 100, {})", "sorted({})"):
        found, times = (cells(wrapped.format(f), key="poisson(3)") for f in (grid, plain))
        assert micros(found).tolist() == floored(times, step)
    (found,), (times,) = (
        presorted.nested_samples([100], distribution=form, seed=1) for form in (grid, plain)
    )
    assert micros(found).tolist() == floored(times, step)


@pytest.mark.parametrize("years", [142, 143, 8000])  # Floats can floor up to 2^52 microseconds.
@pytest.mark.parametrize("step", [3, 10**15 + 7])
def test_long_windows_are_floored_exactly(years, step):
    window = f'"1969-12-30T00:07", "{1970 + years}-01-01"'
    found = draw(f'timestamps({window}, step="{step}us")', 5000)
    assert micros(found).tolist() == floored(draw(f"timestamps({window})", 5000), step)


def test_a_last_step_that_is_cut_short_has_less_mass():
    sampled = law(f'timestamps({HOUR}, step="25min")', 10)
    x = MIDNIGHT + MINUTE * np.array([-1, 0, 1, 25, 49, 50, 60])
    x = np.array([-(2**63) + 1, *x, 2**63 - 1])
    assert sampled.pdf(x) * 60 == pytest.approx([0, 0, 25, 0, 25, 0, 10, 0, 0])
    assert sampled.cdf(x) * 60 == pytest.approx([0, 0, 25, 25, 50, 50, 60, 60, 60])
    assert sampled.sf(x) == pytest.approx(1 - sampled.cdf(x))


def grid(minutes, window=HOUR):
    return f'timestamps({window}, step="{minutes}min")'


LATE = '"2026-01-01T00:50", "2026-01-01T01:40"'


@pytest.mark.parametrize(
    ("text", "shares"),
    [
        (grid(25), {0: 25, 25: 25, 50: 10}),
        (f'truncate({grid(25)}, low="2026-01-01T00:00:01")', {25: 25, 50: 10}),
        (f'truncate({grid(25)}, high="2026-01-01T00:25")', {0: 1, 25: 1}),
        (f"mixture([{grid(25)}, {grid(25, LATE)}])", {0: 25, 25: 25, 50: 40, 75: 30}),
        (f"mixture([{grid(30)}, {grid(20)}], [2, 3])", {0: 2, 20: 1, 30: 1, 40: 1}),
        (
            f'truncate(mixture([{grid(30)}, {grid(20)}], [4, 3]), "2026-01-01T00:20")',
            {20: 1, 30: 2, 40: 1},
        ),
    ],
)
def test_grids_can_be_truncated_and_mixed(text, shares):
    rows = table(20_000, {"x": text, "y": f"per(sequence(), {text})"}, key=text).to_arrow()
    for column in rows.columns:
        counts = Counter(((micros(column) - MIDNIGHT) / MINUTE).tolist())
        assert counts.keys() == shares.keys()
        found = [counts[minute] for minute in shares]
        assert evenness(found, list(shares.values())) > ALPHA
        assert evenness(found, np.arange(1, len(found) + 1)) < ALPHA


def test_a_grid_mixes_with_times_that_have_none():
    text = f"mixture([{grid(1)}, timestamps({HOUR})], [1, 3])"
    x = micros(draw(text, 5000)) - MIDNIGHT
    assert ascends(x) and evenness(np.bincount(x % MINUTE == 0), [3, 1]) > ALPHA
    assert evenness(np.bincount(x // (6 * MINUTE), minlength=10)) > ALPHA


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"timestamps({HOUR}, step=0)", "above 0"),
        (f'timestamps({HOUR}, step="-1h")', "above 0"),
        (f"timestamps({HOUR}, step=1e-7)", "finer than a microsecond"),
        (f"timestamps({HOUR}, step=[1])", "must be a number"),
        (f'timestamps({HOUR}, freq="1h")', "sequence"),
        (f"mixture([timestamps({HOUR}, step=0.001), timestamps({HOUR})])", "a million steps"),
        (f'truncate({grid(25)}, "2026-01-01T00:01", "2026-01-01T00:24")', "no probability"),
    ],
)
def test_a_bad_step_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        draw(text, 10)
