"""A table that is like a real one answers queries as that does."""

import re
from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from support.real_tables import MARCH, like, times, trips

SECONDS = 'epoch("end" - start)'
MEANS = [  # Each is a value, and the rows over which its mean is taken.
    ("fare", "true"),
    ("fare", "km > 6"),
    ("fare", "day(start) <= 2"),
    ("fare", "day(start) >= 11"),
    (SECONDS, "km > 6"),
    (SECONDS, "hour(start) = 17"),
    ("(tip is null)::int", "payment = 'cash'"),
    ("tip", "km < 2"),
    ("hour - hour(start)", "hour(start) < 9"),
]


def ask(table, query):
    with duckdb.connect() as connection:
        connection.register("t", table)
        return connection.sql(f"select {query}").fetchall()[0]


def disagreements(real, made, means=MEANS):
    """Return the means that differ by over 4 standard errors of the real table's."""
    found = []
    for value, rows in means:
        query = f"avg({value}), stddev({value}) / sqrt(count({value})) from t where {rows}"
        (mean, error), (other, _) = ask(real, query), ask(made, query)
        if abs(mean - other) > 4 * error:
            found.append((value, rows))
    return found


@pytest.mark.slow
def test_queries_agree_and_would_not_with_independent_columns():
    real = trips()
    assert disagreements(real, like(real, 30_000)) == []
    random = np.random.default_rng(2)
    apart = {name: real[name].take(random.permutation(len(real))) for name in real.column_names}
    assert disagreements(real, pa.table(apart)) == MEANS[1:]


def test_types_gaps_and_ids_are_kept():
    real = trips()
    made = like(real, 30_000)
    assert made.column_names == ["start", "id", *real.column_names[2:]]
    assert all(made[name].type == real[name].type for name in real.column_names)
    assert [field.name for field in made.schema if field.nullable] == ["tip"]
    query = 'min(hour(start)), max(hour(start)), count_if(day(start) = 4), count_if(start > "end")'
    assert ask(made, f"{query}, max(epoch_us(start) % 1000000) from t") == (6, 21, 0, 0, 0)
    assert made["id"].to_pylist() == list(range(101, 30_101))
    assert set(made["driver_id"].to_pylist()) == set(real["driver_id"].to_pylist())


def test_a_daily_cycle_stays_where_the_rows_are_sparse():
    real = trips(days=700)
    means = [(SECONDS, "hour(start) = 17"), ("fare - 2 * km", "start < '2026-09-01'")]
    assert disagreements(real, like(real, 30_000), means) == []
    anywhere = like(real, 30_000, distribution='timestamps("2026-03-01", "2028-01-01")')
    assert disagreements(real, anywhere, means) == means


def test_a_given_law_moves_the_other_times_and_the_parts_along():
    made = like(trips(), distribution='timestamps("2030-01-01", "2030-02-01")')
    query = f'min(year("end")), min({SECONDS}) >= 0, count_if(hour != hour(start)) from t'
    assert ask(made, query) == (2030, True, 0)


@pytest.mark.parametrize(
    ("keys", "step"),
    [
        (MARCH + np.arange(0, 3000, 10), "10s"),
        (MARCH + np.arange(50) * 3600, "1h"),
        (MARCH + np.arange(50) * 86400, "1d"),
        (MARCH + np.arange(50) * 7 * 86400, "7d"),
        (np.arange("1990-01", "2026-01", dtype="M8[M]"), "month"),
        (np.arange("1700", "2026", dtype="M8[Y]"), "year"),
    ],
)
def test_times_stay_on_their_grid_and_within_their_span(keys, step):
    keys = keys.astype("M8[us]")
    made = like({"at": keys}, 20_000)["at"].to_numpy()
    assert set(keys) <= set(made), step
    inside = made[made <= keys[-1]]
    assert set(inside) == set(keys)
    assert step == "1h" or len(inside) == len(made)


def test_three_rows_get_no_freak_grid():
    keys = times("2026-03-01T10:00:10", "2026-03-01T10:20:20", "2026-03-05T10:40:30")
    made = like({"at": keys, "name": ["a", "b", "c"]})
    assert ask(made, "count(distinct second(t.at)), count(distinct name) from t") == (60, 3)


@pytest.mark.parametrize(
    "stray", ["0001-01-01", "1970-01-01", "2088-01-01", "9999-12-31T23:59:59.999"]
)
def test_a_stray_date_changes_nothing_and_is_said(notes, stray):
    keys = trips()["start"].to_numpy()
    assert like({"at": np.append(keys, times(stray))}).equals(like({"at": keys}))
    assert "skips 1 with a key far from all the others" in notes.text


@pytest.mark.parametrize(
    ("values", "holds"),
    [
        (np.array([3, 50, 700], np.int32).repeat(9), lambda x: set(x) == {3, 50, 700}),
        (np.arange(12_000) ** 2, lambda x: x.dtype == np.int64 and len(set(x)) > 990),
        (np.arange(100) * np.e, lambda x: len(set(x)) > 990),
        (np.arange(100) * 1.37, lambda x: (x == x.round(2)).all() and len(set(x)) > 900),
        (np.array([0.1, 0.7], np.float32).repeat(9), lambda x: set(x) == {0.1, 0.7}),
    ],
)
def test_numbers_keep_their_resolution(values, holds):
    made = like({"x": values, "is_high": values > np.median(values)})
    assert holds(made["x"].to_numpy())
    agree = (made["x"].to_numpy() > np.median(values)) == made["is_high"].to_numpy()
    assert agree.mean() > 0.95


def test_ids_of_another_table_still_join_as_the_key():
    ids = (np.arange(11_000) ** 2).repeat(2)
    assert set(like({"user_id": ids})["user_id"].to_pylist()) <= set(ids.tolist())


def test_a_rare_value_of_a_key_that_repeats_keeps_its_own_rows():
    made = like({"seats": [1] * 50 + [2, 3] + [4] * 50, "car": [*"a" * 50, "b", "c", *"d" * 50]})
    pairs = set(zip(*made.to_pydict().values(), strict=True))
    assert pairs == {(1, "a"), (2, "b"), (3, "c"), (4, "d")}


def test_the_own_id_as_the_key_keeps_trends():
    made = like({"id": np.arange(5, 405), "level": np.arange(400) // 100}, 8000)
    assert made["id"].to_pylist() == list(range(5, 8005))
    assert (made["level"].to_numpy() == np.arange(8000) // 2000).mean() > 0.97


@pytest.mark.parametrize(
    ("ids", "pattern", "type"),
    [
        (pa.array([3, 1, 2], pa.int16()), r"\d+", pa.int16()),
        (pa.array([3, 1, 2], pa.int8()), r"\d+", pa.int64()),
        (pa.array(map(Decimal, "312"), pa.decimal128(38, 0)), r"\d+", pa.decimal128(38, 0)),
        (["{A}-0007x", "{A}-0009x", "{A}-0012x"], r"\{A\}-\d{4}x", pa.string()),
        ([f"{n:08x}-0000-4000-8000-00000000000a" for n in range(3)], r"[0-9a-f-]{36}", pa.string()),
        (["ann", "bob", "cy"], r"\d+", pa.string()),
    ],
)
def test_the_own_id_stays_unique_in_its_pattern(ids, pattern, type):
    made = like({"at": times("2026-01-01", "2026-01-05", "2026-01-09"), "id": ids})["id"]
    assert (len(made.unique()), made.type) == (1000, type)
    assert all(re.fullmatch(pattern, str(each)) for each in made.to_pylist())


def test_a_foreign_id_that_is_distinct_by_chance_keeps_its_values(notes):
    at = times("2026-01-01", "2026-01-02", "2026-01-03")
    made = like({"customer_id": [40, 7, 91], "at": at, "items": [1, 2, 3], "flag": [1, 1, 1]})
    assert set(made["customer_id"].to_pylist()) == {40, 7, 91}
    assert "'customer_id' had no repeats, but its copies will" in notes.text
    assert "computed" not in notes.text


def test_other_times_keep_their_distance_at_their_own_resolution():
    at = MARCH + np.arange(40) * np.timedelta64(86_400_123_457, "us")
    day = at.astype("M8[D]")
    never = np.datetime64("9999-12-31T23:59:59")
    real = {
        "ts": at,
        "due": day + 30,
        "midnight": (day + 1).astype("M8[us]"),
        "seen": at.astype("M8[s]") + 7,
        "soon": at.astype("M8[ms]") + 7,
        "exact": at + 5,
        "until": np.where(np.arange(40) % 2, never, at + 1),
        "gap": pa.array(at + 9, mask=np.arange(40) % 2 == 0),
    }
    made = like(real, distribution='timestamps("2040-01-01", "2041-01-01")')
    found = {name: made[name].to_numpy() for name in made.column_names}
    ts = found["ts"]
    assert (found["due"] == ts.astype("M8[D]") + 30).all() and made["due"].type == pa.date32()
    assert (found["midnight"] == ts.astype("M8[D]") + 1).all()
    assert (found["seen"] == ts.astype("M8[s]") + 7).all()
    assert (found["soon"] == ts.astype("M8[ms]") + 7).all()
    assert (found["exact"] == ts + 5).all()
    is_never = found["until"] == never
    assert 400 < is_never.sum() < 600
    assert (found["until"][~is_never] == ts[~is_never] + 1).all()
    assert (np.isnat(found["gap"]) == ~is_never).all()


def test_the_first_of_a_month_stays_one():
    day = np.arange("2026-01-01", "2026-12-01", 5, dtype="M8[D]")
    made = like(
        {"day": day, "bill": (day.astype("M8[M]") + 1).astype("M8[D]")},
        distribution='timestamps("2040-01-01", "2041-01-01")',
    )
    assert (made["bill"].to_numpy() == made["day"].to_numpy().astype("M8[M]") + 1).all()


def test_beside_a_key_of_numbers_times_are_copies():
    born = [date(1980, 2, 29), None, date(2001, 1, 1)]
    assert set(like({"x": [1.5, 2.5, 9.0], "born": born}, column="x")["born"].to_pylist()) == set(
        born
    )


@pytest.mark.parametrize(("first", "second"), [(None, UTC), (UTC, None)])
def test_the_key_decides_whether_times_have_a_zone(notes, first, second):
    made = like(
        {"a": [datetime(2026, 1, 1, 9, tzinfo=first)], "b": [datetime(2026, 1, 2, tzinfo=second)]}
    )
    assert made["a"].type.tz == made["b"].type.tz == (first and "UTC")
    assert re.search("'b' .*(loses its zone|is taken for UTC)", notes.text)


@pytest.mark.parametrize(
    ("ids", "rows"), [(500, 1000), pytest.param(9000, 30_000, marks=pytest.mark.slow)]
)
def test_a_real_key_gets_only_its_own_rows(ids, rows):
    keys = np.random.default_rng(0).integers(0, ids, rows)
    made = like(pa.table({"customer": keys, "owner": keys * 7}), 20_000)
    assert (made["owner"].to_numpy() == 7 * made["customer"].to_numpy()).all()


@pytest.mark.parametrize("rows", [100, 300, 1000])
def test_a_cycle_never_costs_the_trend(rows):
    seconds = np.random.default_rng(0).integers(0, 730 * 86_400, rows)
    real = {"ts": seconds.astype("M8[s]"), "price": seconds / 86_400}
    real |= {"hot": np.sin(seconds / 86_400 * 2 * np.pi), "busy": seconds // 86_400 % 7 // 5 + 0.0}
    real["busy"] += real["hot"]
    assert ask(like(pa.table(real), 5000), "corr(price, epoch(ts)) from t")[0] > 0.98


def test_a_daily_cycle_follows_the_clocks_of_the_keys_zone():
    random = np.random.default_rng(0)
    seconds = (20_000 + random.integers(0, 730, 2000)) * 86_400
    seconds += random.integers(9 * 3600, 17 * 3600, 2000)
    real = pc.assume_timezone(pa.array(seconds.astype("M8[s]")), "America/New_York")
    made = like(pa.table({"ts": real}), 5000)["ts"].cast(pa.timestamp("us", "America/New_York"))
    assert set(pc.hour(made).to_pylist()) == set(range(9, 17))


def test_the_rows_of_a_small_table_are_equally_likely():
    real = pa.table({"x": [1.1, 2.3, 2.3, 4.7, 6.9, 9.1, 1000.5], "who": list("abcdefg")})
    counts = pc.value_counts(like(real, 14_000)["who"]).field("counts").to_numpy()
    assert len(counts) == 7 and (abs(counts - 2000) < 200).all()


@pytest.mark.parametrize("burst_seconds", [1, 300, 20_000])
def test_a_burst_keeps_its_share_and_its_rows(burst_seconds):
    random = np.random.default_rng(0)
    burst = 15 * 86_400 + random.integers(0, burst_seconds, 500)
    seconds = np.append(random.integers(0, 30 * 86_400, 2000), burst)
    made = like({"ts": seconds.astype("M8[s]"), "error": np.arange(2500) >= 2000}, 20_000)
    share, on_its_day = ask(made, "avg(error::int), avg((day(ts) = 16)::int) filter (error) from t")
    assert abs(share - 0.2) < 0.015
    assert on_its_day > 0.99


def test_sparse_rows_are_equally_likely():
    seconds = np.random.default_rng(0).integers(0, 30 * 86_400, 300)
    made = like({"ts": seconds.astype("M8[s]"), "x": np.arange(300.0)}, 120_000)
    assert (abs(np.bincount(made["x"].to_numpy().astype(int)) - 400) < 90).all()


@pytest.mark.parametrize("unit", ["s", "D"])
def test_a_weekly_cycle_stays_in_few_rows(unit):
    seconds = np.random.default_rng(0).integers(0, 730 * 86_400, 200)
    real = {"ts": seconds.astype("M8[s]").astype(f"M8[{unit}]")}
    real["v"] = 100 + 50 * ((seconds // 86_400 + 3) % 7 // 5) + seconds % 7.0
    assert ask(like(real), "min(v) from t where isodow(ts) > 5")[0] >= 150


@pytest.mark.parametrize(("count", "months"), [(30, 12), (600, 1)])
def test_the_ends_of_periods_stay_so_over_decades(count, months):
    ends = (np.datetime64("1990-01") + months * np.arange(count)).astype("M8[D]") - 1
    made = like({"end": ends, "x": np.arange(count) / 2})
    assert (made["end"].to_numpy() == ends[(2 * made["x"].to_numpy()).astype(int)]).all()


@pytest.mark.parametrize("rows", [2000, pytest.param(50_000, marks=pytest.mark.slow)])
def test_a_relation_holds_in_the_tail_of_a_skewed_key(rows):
    x = np.random.default_rng(0).lognormal(0, 2, rows)
    assert ask(like({"x": x, "y": x}, 50_000), "corr(x, y) from t")[0] > 0.95


def test_a_daily_cycle_stays_beside_a_seasonal_one():
    days = np.random.default_rng(0).uniform(0, 365, 2000)
    y = 5 * np.sin(2 * np.pi * days) + 10 * np.sin(days / 58)
    real = pa.table({"ts": (days * 86_400).astype("M8[s]"), "y": y})
    query = (
        "corr(y, sin(epoch(ts) / 86400 * 2 * pi())), corr(y, sin(epoch(ts) / 86400 / 58)) from t"
    )
    assert ask(like(real, 20_000), query) == pytest.approx(ask(real, query), abs=0.04)


def test_another_time_keeps_its_one_time_of_day():
    ts = np.random.default_rng(0).integers(0, 30 * 86_400, 200).astype("M8[s]")
    made = like({"ts": ts, "slot": ts.astype("M8[D]") + np.timedelta64(33 * 3600, "s")})
    assert ask(made, "bool_and(slot = ts::date + interval 33 hour) from t") == (True,)
