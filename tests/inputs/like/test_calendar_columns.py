"""Columns that follow from a key of times agree with the new key, and the rest are explained."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from support.real_tables import like

LATER = 'timestamps("2031-01-01", "2033-01-01")'
SECONDS = np.random.default_rng(1).integers(0, 365 * 86_400, 300).tolist()
TIMES = [datetime(2025, 1, 1, tzinfo=UTC) + timedelta(seconds=each) for each in SECONDS]
RULES = {
    "name": lambda t: f"{t:%A}",
    "period": lambda t: f"{t:%Y-%m}",
    "q": lambda t: f"{t.year}-Q{(t.month + 2) // 3}",
    "digits": lambda t: int(f"{t:%Y%m%d}"),
    "week": lambda t: t.isocalendar().week,
    "unix": lambda t: int(t.timestamp()),
    "weekend": lambda t: t.weekday() > 4,
    "season": lambda t: "Winter" if t.month < 3 else "Sommer",
}


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo"])
def test_parts_follow_the_new_key(zone):
    local = [each.astimezone(ZoneInfo(zone)) for each in TIMES]
    real = {name: list(map(rule, local)) for name, rule in RULES.items()}
    real["name"][0] = None
    made = like({"at": pa.array(TIMES, pa.timestamp("us", zone)), **real}, distribution=LATER)
    assert made["name"].null_count < 20
    for row in made.to_pylist():
        at = row["at"].astimezone(ZoneInfo(zone))
        assert all(row[name] in (rule(at), None) for name, rule in RULES.items())


def test_a_column_of_the_date_stays_with_it_or_gets_a_line(notes):
    at = [datetime(2025, 1, 1 + each % 20, 9 + each % 7, 0, each % 59) for each in SECONDS]
    real = {"at": at, "rain": [each.day % 3 for each in at]}
    assert all(row["rain"] == row["at"].day % 3 for row in like(real).to_pylist())
    like(real, distribution=LATER)
    assert "no longer follows the key" in notes.text
    assert "add daily=[0,0," in notes.text
    assert 'step="1s"' in notes.text


def test_month_ends_stay_month_ends():
    due = [date(2026, each.month, 1) - timedelta(1) for each in TIMES]
    made = like({"at": TIMES, "due": due}, distribution=LATER)
    assert {(each + timedelta(1)).day for each in made["due"].to_pylist()} == {1}


def test_an_export_keeps_its_ids_and_money(tmp_path, notes):
    rows = "".join(f"B-{row:05};{row};1.421,50 €;$1,760.50;x;5 kg\n" for row in range(300))
    (path := tmp_path / "a.csv").write_text(f"Beleg;x;eur;usd;;mass\n{rows}", encoding="utf-8")
    made = like(path)
    assert len(made["Beleg"].unique()) == 1000
    assert [made[name][0].as_py() for name in ("eur", "usd", "mass")] == [1421.5, 1760.5, "5 kg"]
    assert "'eur' is numbers, without its '€'" in notes.text
    assert "'column_5' is the name of a column with an empty header" in notes.text


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
@pytest.mark.parametrize(
    "rule",
    [
        lambda t: int(f"{t:%Y%m}"),
        lambda t: int(t.timestamp()) * 1000 + t.microsecond // 1000,
        *(lambda t, s=s: format(t, s) for s in ("%H:%M", "%H:%M:%S", "%B", "%b", "%a")),
        lambda t: "night" if t.hour < 6 else "day",
    ],
)
def test_each_spelling_follows_the_new_key(rule, zone):
    times = [each.astimezone(ZoneInfo(zone)) + timedelta(milliseconds=123) for each in TIMES]
    real = {"at": pa.array(times, pa.timestamp("us", zone)), "x": list(map(rule, times))}
    for row in like(real, distribution=LATER).to_pylist():
        assert row["x"] == rule(row["at"].astimezone(ZoneInfo(zone)))


def test_a_lost_week_gets_a_hint_and_order_numbers_stay_distinct(notes):
    at = [each for each in TIMES if each.weekday() < 5]
    made = like({"order_no": range(7000, 7000 + 3 * len(at), 3), "at": at}, distribution=LATER)
    assert len(made["order_no"].unique()) == 1000
    assert notes.text.split("weekly=[")[1].split("]")[0].endswith(",0,0")


@pytest.mark.parametrize("count", [3, pytest.param(200_000, marks=pytest.mark.slow)])
def test_a_last_column_with_no_name_is_kept(count, tmp_path):
    rows = "".join(f"{row},2.5,x\n" for row in range(count))
    (path := tmp_path / "a.csv").write_text(f"id,b,\n{rows}")
    assert set(like(path)["column_3"].to_pylist()) == {"x"}


def test_a_header_among_text_alone_is_pointed_out(tmp_path, notes):
    (path := tmp_path / "a.csv").write_text("Ann,Oslo\nBob,Rome\nCy,Bern\n")
    like(path, column="id", distribution="sequence(1)")
    assert "was taken for its header" in notes.text


def test_int128_costs_a_frame_at_most_that_column():
    wide = {"small": [5, 5], "huge": [2**100, 1]}
    made = like(
        pl.DataFrame(wide, dict.fromkeys(wide, pl.Int128)).with_columns(k=pl.arange(0, 2)),
        column="k",
    )
    assert set(made["small"].to_pylist()) == {5}


def test_a_count_of_days_is_counted_anew():
    paid = [None if at.day == 1 else at + timedelta(hours=at.minute * 5) for at in TIMES]
    days = [end and (end.date() - at.date()).days for at, end in zip(TIMES, paid, strict=True)]
    made = like({"at": TIMES, "days": pa.array(days, pa.int16()), "paid": paid}, distribution=LATER)
    assert made["days"].type == pa.int16()
    for at, count, end in zip(*made.to_pydict().values(), strict=True):
        assert count == (end and (end.date() - at.date()).days)


def test_a_time_that_an_id_decides_stays_and_one_of_an_order_moves():
    customers = [each % 40 for each in SECONDS]
    born = [date(1980, 1, 1) + timedelta(days=97 * each) for each in customers]
    real = {"at": TIMES * 2, "customer": customers * 2, "born": born * 2}
    real |= {"order": SECONDS * 2, "sent": [at + timedelta(hours=at.day) for at in TIMES] * 2}
    for row in like(real, distribution=LATER).to_pylist():
        assert row["born"] == date(1980, 1, 1) + timedelta(days=97 * row["customer"])
        assert timedelta(0) < row["sent"] - row["at"] < timedelta(days=2)


def test_an_id_with_a_few_patterns_takes_the_commonest():
    ids = [f"INV-{2024 + (place > 99)}-{place + 1:05}" for place in range(len(TIMES))]
    made = like({"at": TIMES, "id": ids})["id"].to_pylist()
    assert made[:2] == ["INV-2025-00001", "INV-2025-00002"]


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo"])
def test_the_start_of_a_period_follows_the_key_and_a_constant_time_stays(zone):
    def starts(times):
        local = pl.Series(times).dt.convert_time_zone(zone)
        return {"week": local.dt.truncate("1w"), "quarter": local.dt.truncate("1q").dt.date()}

    real = {"at": pl.Series(TIMES).dt.convert_time_zone(zone), **starts(TIMES), "loaded": TIMES[0]}
    made = pl.from_arrow(like(pl.DataFrame(real), distribution=LATER))
    assert made["loaded"].unique().to_list() == [TIMES[0]]
    for name, expected in starts(made["at"]).items():
        assert made[name].to_list() == expected.to_list()


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Pacific/Auckland"])
def test_dates_and_parts_follow_the_time_that_they_belong_to(zone):
    at, sent = pl.col("at"), pl.col("sent")
    parts = {
        "opened": at.dt.date(),
        "week_end": at.dt.truncate("1w").dt.date() + timedelta(days=6),
        "sunday": (at.dt.date() + timedelta(days=1)).dt.truncate("1w") - timedelta(days=1),
        "sent_on": sent.dt.date(),
        "sent_midnight": sent.dt.truncate("1d"),
        "sent_in": sent.dt.strftime("%Y-%m"),
    }
    later = [None if t.day == 1 else t + timedelta(hours=t.minute * 5) for t in TIMES]
    local = pl.col("at", "sent").dt.convert_time_zone(zone)
    real = pl.DataFrame({"at": TIMES, "sent": later}).with_columns(local).with_columns(**parts)
    made = pl.from_arrow(like(real.select(*parts, "at", "sent"), column="at", distribution=LATER))
    expected = made.with_columns(local).select(**parts)
    for name in parts:
        assert made[name].to_list() == expected[name].to_list(), name


def test_an_id_with_one_repeat_gets_a_line(notes):
    like({"order_id": [0, *range(len(TIMES) - 1)], "at": TIMES})
    assert "'order_id' has a few repeats or nulls" in notes.text
