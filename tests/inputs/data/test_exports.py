"""Files in the shapes that load testers, dashboards and statistics programs export."""

import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import presorted
from presorted import InputError
from support.data_files import edges, empirical, from_csv, from_parquet

EXPORTS = Path(__file__).parent / "exports"
DURATIONS = 'column="metric_value", where="metric_name=http_req_duration"'


def quantiles(distribution, *shares):
    n = 10**14
    ranks = [(int(share * n), int(share * n) + 1) for share in shares]
    return [presorted.sample(n, distribution=distribution, seed=1, ranks=r)[0] for r in ranks]


@pytest.mark.parametrize(
    ("name", "options", "expected", "note"),
    [
        ("k6_long.csv", DURATIONS, (198.75, 212.5, 221, 240.25, 305.5), "read 5 values"),
        ("k6_long.csv.gz", DURATIONS, (198.75, 212.5, 221, 240.25, 305.5), "read 5 values"),
        ("r_na.csv", 'column="mass_g"', (3100, 3650, 4200), "skipped 1 empty cell or missing"),
        ("sheet.xlsx", 'column="ms"', (12.5, 33, 40), "read 3 values"),
        ("vegeta_no_header.csv", "column=3", (1.5e6, 1.9e6, 2.5e6), "3 values with no header"),
        ("grafana_units.csv", 'column="Room"', (19.25, 19.75, 20.5), "the values are in '°C'"),
        ("influx_repeated_header.csv", 'column="load"', (20, 21, 22, 23), "read 4 values"),
    ],
)
def test_an_export_gives_its_values(notes, name, options, expected, note):
    assert edges(empirical(EXPORTS / name, options)) == expected
    assert note in notes.text


@pytest.mark.parametrize("path", ["spark_folder", "spark_folder/*.parquet", "spark_*/**"])
def test_a_folder_or_a_pattern_reads_as_one_file(tmp_path, notes, path):
    whole = pq.read_table(EXPORTS / "spark_folder")
    found = presorted.sample(9, distribution=f'empirical("{EXPORTS / path}", "col")', seed=1)
    assert "read 100 values from 2 files" in notes.text
    expected = from_parquet(tmp_path, whole, 'column="col"')
    assert np.array_equal(found, presorted.sample(9, distribution=expected, seed=1))


@pytest.mark.parametrize(
    ("name", "column", "remedy", "rows"),
    [
        ("k6_long.csv", "metric_value", 'where="metric_name=..."', 30),
        ("hdr_percentiles.csv", "Value", 'percentile="Percentile"', 67),
        ("locust_stats.csv", "Request Count", 'where="Name!=Aggregated"', 4),
    ],
)
def test_rows_that_are_no_sample_are_refused_with_a_way_to_read_them_all(
    notes, name, column, remedy, rows
):
    with pytest.raises(InputError, match=re.escape(remedy)) as error:
        empirical(EXPORTS / name, f'column="{column}"')
    (everything,) = re.findall(r'where="\w+=\*"', str(error.value))
    empirical(EXPORTS / name, f'column="{column}", {everything}')
    assert f"read {rows} values" in notes.text


def test_a_summary_row_can_be_skipped():
    options = 'column="Request Count", where="Name!=Aggregated"'
    assert edges(empirical(EXPORTS / "locust_stats.csv", options)) == (10, 20, 30)


def test_a_table_of_percentiles_gives_those_percentiles():
    law = empirical(EXPORTS / "hdr_percentiles.csv", 'column="Value", percentile="Percentile"')
    assert quantiles(law, 0.5, 0.99) == pytest.approx([10, 64.37], abs=0.01)


def test_discrete_whole_numbers_keep_their_type_and_shares():
    law = empirical(EXPORTS / "integers.csv", "discrete=true")
    values = presorted.sample(10**6, distribution=law, seed=1)
    assert values.dtype == np.int64
    assert set(np.unique(values)) == {0, 1, 2, 3, 5, 8}
    assert (values == 0).mean() == pytest.approx(0.3, abs=0.002)


def test_instants_give_timestamps_within_their_span():
    law = empirical(EXPORTS / "timestamps.csv", 'column="timestamp"')
    values = presorted.sample(10**4, distribution=law, seed=1)
    minutes = (values - np.datetime64("2026-01-01")) / np.timedelta64(1, "m")
    assert 0 <= minutes[0] < 1
    assert 59 < minutes[-1] <= 60


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("variable,value\na,1\nb,2\n", "value", 'where="variable=..."'),
        ("_field,_value\ncpu,1\nmem,2\n", "_value", 'where="_field=..."'),
        ("Value,Unit\n1,ms\n2,s\n", "Value", 'where="Unit=..."'),
        ("Name,ms\n/a,1\nAggregated,1\n/a,2\nAggregated,2\n", "ms", "like a summary"),
        ("Type,Path,ms\nGET,/a,1\nNone,Total,1\n", "ms", 'where="Path!=Total"'),
        ("quantile,ms\np99,90\np90,20\np50,10\n", "ms", 'percentile="quantile"'),
    ],
)
def test_other_tables_of_those_kinds_are_refused_too(tmp_path, text, column, message):
    with pytest.raises(InputError, match=re.escape(message)):
        from_csv(tmp_path, text, f'column="{column}"')


def test_a_long_table_is_refused_in_parquet_and_after_another_condition(tmp_path):
    with pytest.raises(InputError, match="names several things"):
        from_parquet(tmp_path, {"metric": ["a", "b"], "value": [1, 2]}, 'column="value"')
    with pytest.raises(InputError, match="names several things"):
        empirical(EXPORTS / "k6_long.csv", 'column="metric_value", where="status=200"')


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("metric,value\nms,1\nms,2\nms,3\nms,4\n", None),
        ("name,value\nAda,1\nBo,2\nCy,3\nDi,4\n", None),
        ("value,percentile\n1,25\n2,50\n3,75\n4,100\n", None),
        ("value,percentile\n3,97\n1,90\n4,99\n2,95\n", None),
        ("name,value\na,1\nb,2\na,3\nb,4\n", 'where="name=..."'),
        ("value,count\n1,5\n2,9\n3,1\n4,1\n", 'weights="count"'),
    ],
)
def test_what_may_well_be_a_sample_is_read_as_one(tmp_path, notes, text, warning):
    assert edges(from_csv(tmp_path, text, 'column="value"')) == (1, 2, 3, 4)
    *warnings, _ = notes.messages
    assert [warning in each for each in warnings] == ([True] if warning else [])
