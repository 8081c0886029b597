"""The laws of `walk` and `permutation`, each test of which also rejects a wrong sampler."""

from collections import Counter
from itertools import permutations
from math import factorial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from scipy import stats

import presorted
from presorted import InputError
from presorted.client import make_addition
from presorted.inputs.jobs.batch import read_batch, read_schedules
from presorted_worker.columns.arrays import frozen
from presorted_worker.columns.expressions.walks import permuted
from presorted_worker.dataset.build import build
from presorted_worker.sampling.walks import walk_at
from support.columns import cells, table
from support.outputs import idle
from support.schedules import at

ALPHA = 1e-4  # for all the comparisons of one test together
SEED = frozen(np.array([1, 2], np.uint64))
GRID = 'sequence("2026-01-01", step="10s", each=7)'
HOSTS = {
    "host": "sequence(0) % 7",
    "load": 'per(host, uniform + walk(ts, start="2026-01-01T01:00", step="10s"), seed=5)',
}


def walks(steps, ids=1):
    """Return a row for each id, with its walk at these steps."""
    words = np.zeros((ids * len(steps), 2), np.uint64)
    words[:, 0] = np.arange(ids).repeat(len(steps))
    return walk_at(SEED, frozen(np.tile(steps, ids)), words).reshape(ids, -1)


def coin_tosses(steps, ids=1):
    return np.sign(np.diff(walks(steps, ids), prepend=0)).cumsum(axis=1)


def noise(steps, ids=1):
    return np.random.default_rng(0).normal(0, 0.5**0.5, (ids, len(steps)))


def repeating(steps, ids=1):
    return walks(steps % 4096, ids) + walks(np.array([4096]), ids) * (steps // 4096)


def mirrored(steps, ids=1):
    return walks(abs(steps), ids)


def restarting(steps, ids=1):
    return walks(steps, ids) - walks(steps // 2**20 * 2**20, ids)


def in_single_precision(steps, ids=1):
    return walks(steps, ids).astype(np.float32).astype(float)


def half_shared(steps, ids=1):
    both = walks(steps, ids + 1)
    return (both[1:] + both[:-1]) / 2**0.5


def scaled_steps(sampler, steps, ids=1):
    return np.diff(sampler(steps, ids)) / np.sqrt(np.diff(steps).astype(float))


def are_small(scores):
    """Say whether none of these standard normal scores is beyond chance."""
    return np.abs(scores).max() < stats.norm.isf(ALPHA / 2 / np.size(scores))


def is_standard_normal(z):
    moments = [z.mean(), (z**2 - 1).mean() / 2**0.5, (z**4 - 3).mean() / 96**0.5]
    return are_small(np.array(moments) * z.size**0.5) and stats.kstest(z, "norm").pvalue > ALPHA


def has_no_correlation_at_any_lag(z):
    products = np.fft.irfft(abs(np.fft.rfft(z, 2 * len(z))) ** 2)
    lags = np.arange(1, len(z) // 2)
    return are_small(products[lags] / np.sqrt(len(z) - lags))


def is_white_along_one_walk(sampler, first, stride):
    (z,) = scaled_steps(sampler, first + stride * np.arange(20_001))
    return is_standard_normal(z) and has_no_correlation_at_any_lag(z)


def is_white_across_ids(sampler, steps, ids=1000):
    """Say whether the moves between these steps have the identity as their covariance."""
    z = scaled_steps(sampler, np.array(sorted(set(steps))), ids)
    identity = np.eye(z.shape[1])
    errors = (z.T @ z / ids - identity) * np.sqrt(ids / (1 + identity))
    neighbours = (z[1:] * z[:-1]).sum(axis=0) / ids**0.5
    return are_small(errors) and are_small(neighbours) and is_standard_normal(z.ravel())


@pytest.mark.parametrize("stride", [1, 3, 16, 1000, 2**20, 10**9 + 7, 2**47])
@pytest.mark.parametrize("middle", [0, 10**15, -(2**62)])
def test_steps_are_independent_and_normal_at_every_lag_and_scale(middle, stride):
    assert is_white_along_one_walk(walks, middle - 10_000 * stride, stride)


@pytest.mark.parametrize(
    ("wrong", "first"),
    [(coin_tosses, 0), (noise, 0), (repeating, 0), (in_single_precision, 10**15)],
)
def test_a_wrong_walk_is_rejected_along_its_steps(wrong, first):
    assert not is_white_along_one_walk(wrong, first, 1)


def _around(edges):
    return [sign * edge + offset for edge in edges for sign in (1, -1) for offset in (-1, 0, 1)]


@pytest.mark.parametrize(
    "steps",
    [
        range(-35, 36),
        _around(2**power for power in range(21)),
        _around(2**power for power in range(21, 42)),
        _around(2**power for power in range(42, 63)),
        _around(16 * (16**span - 1) // 15 for span in range(16)),
        [-(2**63), 1 - 2**63, -1, 2**63 - 2, 2**63 - 1],
    ],
    ids=["start", "low powers", "middle powers", "high powers", "ends of spans", "ends of int64"],
)
def test_steps_are_independent_on_both_sides_of_any_edge_and_between_ids(steps):
    assert is_white_across_ids(walks, steps)


@pytest.mark.parametrize("wrong", [mirrored, restarting, half_shared, noise])
def test_a_wrong_walk_is_rejected_across_ids(wrong):
    assert not is_white_across_ids(
        wrong, _around([0, 2**20]) if wrong is not mirrored else [-1, 0, 1]
    )


def test_a_value_follows_from_its_id_and_step_alone():
    random = np.random.default_rng(1)
    steps = random.choice([0, 272, 10**15, -(10**15)], 3000) + random.integers(-40, 40, 3000)
    ids = random.integers(0, 9, (3000, 2)).astype(np.uint64)
    alone = [walk_at(SEED, frozen(steps[i : i + 1]), ids[i : i + 1])[0] for i in range(3000)]
    assert walk_at(SEED, frozen(steps), ids).tolist() == alone
    assert not walks(np.array([0]), 9).any()


def test_a_walk_is_the_same_in_any_slice_batch_order_or_table():
    def hosts(n=7000, **options):
        return table(n, HOSTS, GRID, column="ts", **options)

    whole = hosts().to_arrow()
    assert hosts(ranks=(3333, 5000)).to_arrow().equals(whole[3333:5000])
    assert pa.Table.from_batches(hosts().batches(997)).equals(whole)
    assert hosts(order="descending").to_arrow()["load"][::-1].equals(whole["load"])
    assert hosts(10**9, ranks=(0, 7000), seed=2).to_arrow().equals(whole)
    columns = {"row": "integers(0, 7000)", "host": "row % 7"}
    columns |= {"ts": 'cast("2026-01-01", "timestamp") + row // 7 * 10 + uniform(0, 9.9)'}
    other = table(500, columns | {"load": HOSTS["load"]}).to_arrow()
    assert other["load"].equals(whole["load"].take(other["row"]))


def test_a_walk_is_the_same_in_a_batch_that_is_computed_in_pieces():
    hosts = table(600_000, HOSTS, GRID, column="ts")
    large, small = (pa.Table.from_batches(hosts.batches(rows)) for rows in (2**20, 50_000))
    assert large.equals(small)


def test_a_walk_is_the_same_at_step_1e15_from_a_rank_or_a_number():
    ranks = (10**15 - 50, 10**15)
    far = cells("walk(sequence(0), seed=1)", 10**15, ranks=ranks)
    assert far.equals(cells("walk(sequence(0), start=50 - 10^15, seed=1)", 50))
    assert 0.5 < np.diff(far).std() < 2


def test_each_call_column_and_seed_has_a_walk_of_its_own():
    columns = {"i": "sequence(1)", "a": "walk(i)", "b": "walk(i)", "c": "walk(i) - walk(i)"}
    columns |= {"d": "per(1, walk(i) - walk(i))"}
    tables = [table(2000, columns, seed=seed).to_arrow() for seed in (1, 2)]
    moves = [np.diff(each[name]) for each in tables for name in "abcd"]
    assert are_small((np.corrcoef(moves) - np.eye(8)) * 2000**0.5)


@pytest.mark.parametrize(
    "rows",
    [
        """n = 1440\ndistribution = 'sequence("{date-1}", step="1min")'""",
        """n = 14400\ndistribution = 'sequence("2026-01-01", step="1min")'
        between = ["{date-1}", "{date}"]""",
    ],
    ids=["a seed for each night", "slices"],
)
def test_a_nightly_table_shows_no_jump_at_midnight(rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "nightly.toml"
    file.write_text(f"""[[schedule]]
        name = "load"
        cron = "@daily"
        seed = 1
        out = "{{date-1}}"
        {rows}
        with_columns.bare = 'walk(value, start="2020-01-01", step="1min")'
        with_columns.by_id = 'per(1, walk(value, start="2020-01-01", step="1min"))'
    """)
    ((_, added),) = read_schedules(file, make_addition, {}, None, {})
    nights = []
    for day in (2, 3, 4):
        request = added.schedule.run(at(f"2026-01-0{day}T00:00")).request
        build(request, 1, idle)
        nights.append(pq.read_table(request.out))
    for name in ("bare", "by_id"):
        assert is_standard_normal(np.diff(pa.concat_tables(nights)[name]))


@pytest.mark.parametrize(
    "text", ["walk(value)", "permutation(value, 9)", "per([value, 1], normal)"]
)
def test_the_jobs_of_a_file_share_a_definition(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = "[[job]]\nout = '{0}'\nn = 9\ndistribution = 'sequence'\nwith_columns.{0} = 'shared'\n"
    jobs = f"[define]\nshared = '{text}'\n{job.format('a')}{job.format('b')}"
    file = tmp_path / "jobs.toml"
    file.write_text(jobs)
    with pytest.raises(InputError, match=f"{text.partition('(')[0]} needs the file's seed"):
        read_batch(file, {}, None, {})
    file.write_text(f"seed = 1\n{jobs}")
    for _, request in read_batch(file, {}, None, {}):
        build(request, 1, idle)
    assert pq.read_table("a")["a"].equals(pq.read_table("b")["b"])
    assert presorted.verify("a", regenerate=True).ok


@pytest.mark.parametrize("name", ["walk", "reflect", "permutation"])
def test_a_column_may_have_the_name_of_a_function(name):
    found = table(3, {name: "sequence", "x": f"{name} + 1", "y": f"walk({name})"}).to_arrow()
    assert found["x"].to_pylist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("walk(value)", r'needs the start .* write walk\(value, start="2026-01-01"'),
        ('per(1, walk(cast(value, "date"), step="1d"))', "needs the start"),
        ("walk(value, start=0)", "needs a time as its start"),
        ('walk(value, start="{date}")', "must be an ISO date"),
        ('walk(value, "2026-01-01", 1e-7)', "finer than a microsecond"),
        ('walk(value, "2026-01-01", "0s")', "step must be above 0"),
        ("walk(sequence, step=-1)", "step must be above 0"),
        ('walk(sequence, step="1s")', "step must be a number too"),
        ("walk(uuid)", "needs a number or a time"),
        ("walk(sequence, seed=1.5)", "seed must be a whole number"),
        ("reflect(normal, 1, 1)", r"low \(1\) must be below high"),
        ("permutation(sequence, 0)", r"n must be from 1 to 2\^63"),
        ("permutation(sequence, 2^63 + 1)", r"n must be from 1 to 2\^63"),
        ("permutation(uniform, 9)", "needs an integer"),
        ("per([], uniform)", "needs at least one id"),
        ("per([1, uniform], uniform)", "needs an id that is an integer"),
    ],
)
def test_bad_arguments_are_refused_before_any_row(text, message):
    with pytest.raises(InputError, match=message):
        table(0, {"x": text})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("permutation(sequence(1), 9)", "at rank 8, .*x must be from 0 to 8; subtract 1"),
        ("walk(sequence(0), step=1e-30)", r"at rank 1, walk\(.* does not fit in int64"),
        ("reflect(1, sequence(0), 3)", "at rank 3, .*low must be below high"),
    ],
)
def test_a_row_that_has_no_value_is_named(text, message):
    with pytest.raises(InputError, match=message):
        cells(text, 9)


def test_each_combination_of_ids_has_one_value_of_its_own():
    columns = {"a": 'choice(["", "x", "x/", "/"])', "b": 'nullable(choice(["", "/", "x"]), 0.1)'}
    columns |= {"c": "integers(-2, 3)", "x": "per([a, b, c], uniform, seed=1)"}
    columns |= {"plain": 'per([format("{a}"), b, cast(c, "int8")], uniform, seed=1)'}
    found = table(3000, columns).to_arrow()
    assert found["x"].equals(found["plain"])
    assert found["x"].is_null().equals(found["b"].is_null())
    groups = found.drop_null().group_by(["a", "b", "c", "x"]).aggregate([])
    assert len(groups) == pc.count_distinct(groups["x"]).as_py() == 4 * 3 * 5
    assert cells("per([integers(0, 9)], normal)").equals(cells("per(integers(0, 9), normal)"))


def test_a_permutation_is_one_to_one_for_every_small_n():
    for n in (*range(1, 600), 4095, 4096, 4097, 8192, 8193, 100_003):
        found = permuted(n, n, np.arange(n))
        assert np.array_equal(np.sort(found), np.arange(n))
        assert np.array_equal(permuted(n, n, np.arange(2 * n) % n)[n:], found)


def multiplied(seed, n, values):
    factor = int(n * 0.6180339887) | 1
    return np.array([(factor * int(value) + seed) % n for value in values])


def high_bits_only(seed, n, values):
    return permuted(seed, n, values) // 16 * 16 + values % 16


def has_unrelated_neighbours(permute, n, stride):
    found = permute(1, n, np.arange(20_000) * stride)
    z = stats.norm.ppf((found + 0.5) / n)
    digits = found % 16
    pairs = np.bincount(16 * digits[::2] + digits[1::2], minlength=256)
    is_even = stats.chisquare(pairs).pvalue > ALPHA
    return is_even and is_standard_normal(z) and has_no_correlation_at_any_lag(z)


@pytest.mark.parametrize(
    ("n", "stride"), [(10**6, 1), (2**32 + 1, 1), (2**32, 2**16), (2**63, 1), (2**63, 2**48)]
)
def test_a_large_permutation_shows_no_pattern_between_neighbours(n, stride):
    assert has_unrelated_neighbours(permuted, n, stride)
    assert not has_unrelated_neighbours(multiplied, n, stride)
    assert not has_unrelated_neighbours(high_bits_only, n, stride)


def gives_every_order_alike(permute, n):
    counts = Counter(tuple(permute(seed, n, np.arange(n))) for seed in range(20 * factorial(n)))
    return stats.chisquare([counts[order] for order in permutations(range(n))]).pvalue > ALPHA


def test_every_order_of_a_few_items_is_as_likely():
    assert all(gives_every_order_alike(permuted, n) for n in (2, 3, 4))
    assert not gives_every_order_alike(multiplied, 4)


@pytest.mark.parametrize("far", ["1e9", "1e18", "1e300"])
def test_a_far_bound_costs_no_digits_at_the_near_one(far):
    columns = {"below": f"reflect(1.25, -{far}, 1)", "above": f"reflect(-1.3, -1, {far})"}
    columns["ceiling"] = f"reflect(1.3, -{far}, 1)"
    (row,) = presorted.table(1, seed=1, with_columns=columns).to_arrow().to_pylist()
    assert (row["below"], row["above"], row["ceiling"]) == (0.75, -2 + 1.3, 2 - 1.3)
