"""A `sorted` column has the joint law of pairs that are drawn and then sorted."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import stats

import presorted
from presorted_worker.sampling.tree import BLOCK
from support.columns import JANUARY, table
from support.laws import ALPHA, ascends, draw, evenness, uniformity

N = 3 * BLOCK + 1000
KEYS = [
    "zipf(0.8, items=1e4)",
    "uniform",  # Every run has one row.
    "integers(0, 1e6, unique=true)",
    "integers(0, 1e5)",
    "integers(2^64 - 40, 2^64)",
    "integers(-2^63, -2^63 + 40)",
    "choice([7])",
    "choice([-0.5, 0, 2.5], weights=[1, 30, 1])",
    "normal(1e16, 20)",  # The floats lie two apart.
    "histogram([0, 1, 1, 2])",
    "round(normal, 1)",
    "round(normal(0, 2))",
    "round(integers(0, 1000), -2)",
    "poisson(2)",
    "mixture([integers(0, 5), integers(100, 1e4)])",
    'timestamps("2026-01-01", "2026-01-01T00:00:00.001", weights=[1, 0, 3])',
    'timestamps("2026-01-01", "2026-01-31", daily=[1, 5], step="1h")',
    "sequence(each=3)",
    f"sequence(each={BLOCK})",
    'sequence("2026-01-01", step="10s", each=70000)',
]


def pairs(n, key, form="uniform", chunk_rows=None, **options):
    """Return the keys and the sorted column, as NumPy arrays."""
    batches = list(table(n, {"x": f"sorted({form})"}, key, **options).batches(chunk_rows))
    return [np.concatenate([batch[at].to_numpy() for batch in batches]) for at in (0, 1)]


def in_order(keys, x):
    return ascends(keys) and bool(((x[:-1] <= x[1:]) | (keys[:-1] != keys[1:])).all())


def places(keys):
    """Return each row's place in its run, and the length of that run."""
    _, starts, lengths = np.unique(keys, return_index=True, return_counts=True)
    return np.arange(len(keys)) - starts.repeat(lengths), lengths.repeat(lengths)


def undone(keys, u):
    """Return the independent uniforms from which the recurrence would make each run."""
    place, length = places(keys)
    before = np.where(place > 0, np.roll(u, 1), 0.0)
    return np.exp((length - place) * np.log1p((before - u) / (1 - before)))


def independence(v):
    """Return the least p-value of tests that values are uniform, alone and in pairs."""
    cells = (v[:-1:2] * 8).clip(0, 7).astype(int) * 8 + (v[1::2] * 8).clip(0, 7).astype(int)
    return min(uniformity(v), evenness(np.bincount(cells, minlength=64)))


@pytest.mark.slow
def test_small_tables_are_as_likely_as_brute_force_says():
    every_draw = product(product(range(3), range(2)), repeat=4)
    chances = Counter(tuple(sorted(rows)) for rows in every_draw)

    def fit(tables):
        found = Counter(tuple(zip(k.tolist(), x.tolist(), strict=True)) for k, x in tables)
        assert found.keys() <= chances.keys()
        return evenness([found[rows] for rows in chances], list(chances.values()))

    tables = [pairs(4, "integers(0, 3)", "integers(0, 2)", seed=seed) for seed in range(3000)]
    assert fit(tables) > ALPHA
    assert fit((keys, np.sort(x)) for keys, x in tables) < 1e-12
    assert fit((keys, x[keys.searchsorted(keys)]) for keys, x in tables) < 1e-12


@pytest.mark.parametrize("key", KEYS)
def test_undoing_the_recurrence_in_each_run_gives_independent_uniforms(key):
    keys, x = pairs(N, key)
    assert (keys == draw(key, N)).all()
    assert in_order(keys, x)
    assert independence(undone(keys, x)) > ALPHA
    assert len(np.unique(x)) >= N - 1  # No two runs share their bits.


@pytest.mark.parametrize("method", ["sequential", "spacings", "sort"])
def test_every_method_gives_that_law(method):
    keys, x = pairs(N, "zipf(1.5, items=1e4)", method=method)
    assert in_order(keys, x)
    assert independence(undone(keys, x)) > ALPHA


def test_undoing_the_recurrence_rejects_wrong_samplers():
    keys, x = pairs(N, KEYS[0])
    place, length = places(keys)
    u = np.random.default_rng(1).random(N)
    assert independence(undone(keys, u[np.lexsort((u, keys))])) > ALPHA
    stratified, as_if_one_row_longer = (place + u) / length, x * length / (length + 1)
    for wrong in (stratified, as_if_one_row_longer, np.sort(u)):
        assert in_order(keys, wrong)
        assert independence(undone(keys, wrong)) < 1e-12


def test_the_rows_beside_the_edges_of_blocks_are_like_any_others():
    edges = []
    for seed in range(25):
        keys, x = pairs(4 * BLOCK + 100, "sequence(each=7)", seed=seed)
        edges += [
            undone(keys[at - 20 : at + 20], x[at - 20 : at + 20])[17:23]
            for at in range(BLOCK, len(x), BLOCK)
        ]
    assert independence(np.ravel(edges)) > ALPHA


@pytest.mark.parametrize("key", ["choice([7])", "sequence(each=1e12)"])
def test_a_run_of_1e12_rows_is_read_from_its_middle(key):
    m, middle = 10**12, 10**12 // 2
    origin = 0 if key == "choice([7])" else m
    n, start = m + 2 * origin, origin + middle
    _, x = pairs(n, key, ranks=(start, start + N))
    remaining = m - middle - np.arange(1, N)
    assert ascends(x)
    assert independence(np.exp(remaining * np.log1p(-np.diff(x) / (1 - x[:-1])))) > ALPHA
    medians = np.ravel([pairs(n, key, seed=s, ranks=(start, start + 1))[1] for s in range(60)])
    assert uniformity(stats.norm.cdf(medians, 0.5, 0.5 / m**0.5)) > ALPHA
    assert uniformity(stats.norm.cdf(medians, 0.5, 0.5 / (m / 100) ** 0.5)) < ALPHA


@pytest.mark.parametrize("key", KEYS)
def test_no_value_depends_on_batches_ranks_or_order(key):
    _, x = pairs(N, key)
    assert (pairs(N, key, chunk_rows=BLOCK)[1] == x).all()
    assert (pairs(N, key, chunk_rows=9999)[1] == x).all()
    assert (pairs(N, key, chunk_rows=140_000, order="descending")[1][::-1] == x).all()
    for start, stop in [(BLOCK - 1, BLOCK + 1), (2 * BLOCK, N), (5, 2 * BLOCK), (N - 1, N)]:
        assert (pairs(N, key, ranks=(start, stop))[1] == x[start:stop]).all()


@pytest.mark.parametrize(
    "form",
    [
        "normal",
        "beta(0.01, 0.01)",
        "normal(1e16, 1)",
        "round(lognormal(3, 1), 2)",
        "poisson(4)",
        "zipf(1.1)",
        "choice([0.5, 1.5, 9], weights=[1, 2, 5])",
        "integers(0, 2^64)",
        "mixture([normal, uniform(5, 6)])",
        "scipy.weibull_min(1.5)",
        'timestamps("2026-01-01", "2026-01-31", daily=[1, 9, 5, 2])',
        'timestamps("2026-01-01", "2026-01-31", step="1min")',
    ],
)
def test_any_law_can_be_sorted(form):
    keys, x = pairs(N, "zipf(1.5, items=1e4)", form)
    plain = draw(form, N, seed=2)
    assert x.dtype == plain.dtype
    assert in_order(keys, x)
    for rows in (keys == 1, keys > 1):
        ranks = [plain.searchsorted(each) for each in (x[rows], plain)]
        assert stats.ks_2samp(*ranks, method="asymp").pvalue > ALPHA


@pytest.mark.parametrize("key", ["choice([7])", "integers(0, 1000)"])
def test_wide_integers_have_random_low_bits(key):
    _, x = pairs(N, key, "integers(0, 2^64)")
    assert evenness(np.bincount((x % 256).astype(int))) > ALPHA


def test_later_columns_may_name_it_and_change_nothing_in_it():
    columns = {"a": "hidden(normal)", "x": f"sorted({JANUARY})", "end": "x + 1"}
    rows = table(1000, columns, "poisson(9)").to_arrow()
    x = pairs(1000, "poisson(9)", JANUARY)[1]
    assert (rows["x"].to_numpy() == x).all()
    assert (rows["end"].to_numpy() == x + np.timedelta64(1, "s")).all()
    assert not len(table(0, columns).to_arrow())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": "sorted(normal)", "b": "sorted(normal)"}, "both sorted"),
        ({"a": "hidden(sorted(normal))"}, "outermost"),
        ({"a": "per(1, sorted(normal))"}, "outermost"),
        ({"a": "-sorted(normal)"}, "outermost"),
        ({"a": "nullable(sorted(normal), 0.1)"}, "outermost"),
        ({"a": 'cast(sorted(normal), "float32")'}, "outermost"),
        ({"a": "round(sorted(normal))"}, "outermost"),
        ({"a": "sorted(sorted(normal))"}, "distribution of numbers or times"),
        ({"a": "sorted(sequence())"}, "distribution of numbers or times"),
        ({"a": "sorted(nullable(normal, 0.1))"}, "distribution of numbers or times"),
        ({"a": 'sorted(choice(["x", "y"]))'}, "distribution of numbers or times"),
        ({"a": "sorted(integers(0, 99, unique=true))"}, "unique integers cannot"),
        ({"a": "normal", "b": "sorted(a)"}, "sort a draw"),
    ],
)
def test_what_cannot_be_sorted_is_refused(columns, message):
    with pytest.raises(presorted.InputError, match=message):
        table(10, columns)


def test_it_cannot_be_the_key():
    with pytest.raises(presorted.InputError, match="only another column"):
        draw("sorted(normal)", 10)
