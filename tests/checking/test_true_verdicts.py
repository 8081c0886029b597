"""Whatever builds, verifies: random keys and columns, at the edges of float64 and of 64 bits."""

import random
from unittest import mock

import numpy as np
import pytest

import presorted
from presorted_worker.columns.numbers import Drawn
from support.marks import slow_except
from support.reports import fit_of

TABLES = 400

CENTRES = [0.0, 1.0, -20.0, 1e-300, 1e-30, 2.0**24, 1e9, 1e13, -1e15, 2.0**52, 2.0**53, 1e16]
CENTRES += [2.0**62, 9.2e18, 1e30, 3.4028234e38, -1e299]
WHOLE = [0, 2**24, 2**31, -(2**31), 10**15, 2**53, -(2**53), 2**62, 2**63, -(2**63), 2**64]
YEARS = ["0001", "1969", "2026", "9998"]
TYPES = [
    "int32",
    "float32",
    "decimal(12, 1)",
    "decimal(20, 0)",
    "decimal(38, 2)",
    "decimal(38, 18)",
]


def continuous(r):
    """Return a law that may be only a few floats wide."""
    at = r.choice(CENTRES)
    wide = r.choice([float(np.spacing(abs(at))) * r.choice([1, 3, 10, 80, 1e4, 1e7]), 1.0, 10.0])
    return r.choice(
        [
            f"uniform({at!r}, {at + wide!r})",
            f"normal({at!r}, {wide!r})",
            f"laplace({at!r}, {wide!r})",
            f"truncate(normal({at!r}, {wide!r}), low={at + wide!r})",
            f"histogram([{at - wide!r}, {at!r}, {at!r}, {at + 2 * wide!r}])",
            f"mixture([uniform({at!r}, {at + wide!r}), normal({at - 3 * wide!r}, {wide!r})])",
            f"exponential({wide!r})",
            f"lognormal({r.choice([1, 35, -600])}, {r.choice([1e-15, 1e-13, 1e-9])})",
            f"wald({abs(at)!r}, {abs(at) * r.choice([1e20, 1e26, 1e30])!r})",
            f"truncate(exponential, 30, {30 + wide!r})",
            r.choice(["lognormal(3, 1)", "lognormal(0, 40)", "beta(0.01, 0.01)", "gamma(0.005)"]),
        ]
    )


def whole_range(r):
    at, wide = r.choice(WHOLE), r.choice([2, 100, 5000, 10**6, 2**40, 2**63])
    return r.choice([(at - wide, at), (at, at + wide), (at - wide, at + wide)])


def whole(r):
    low, high = whole_range(r)
    return r.choice(
        [
            f"integers({low}, {high})",
            f"choice([{low}, {low + 1}, {high - 1}], weights=[1, 2, 3])",
            f"mixture([integers({low}, {high}), choice([{low}])])",
            f"round({continuous(r)})",
            r.choice(["poisson(4)", "poisson(1e15)", "zipf(1.1, items=2^53)", "geometric(1e-14)"]),
        ]
    )


def number(r):
    at = r.choice(CENTRES)
    near = [at, float(np.nextafter(at, np.inf)), at + 0.05, at + 0.5, at + 0.99]
    rounded = f"round({r.choice([continuous, whole])(r)}, {r.choice([-3, -1, 0, 1, 2, 15])})"
    nested = [f"round({rounded}, {r.choice([-1, 0, 1])})", f"truncate({rounded}, low={at!r})"]
    return r.choice([continuous(r), whole(r), rounded, r.choice([f"choice({near})", *nested])])


def times(r):
    year = r.choice(YEARS)
    end = r.choice([f"{year}-01-01T00:00:00.00001", f"{year}-01-04T12:00", "9999-12-01"])
    return f'timestamps("{year}-01-01", "{end}"{r.choice(["", ", weights=[1, 0, 2]"])})'


def key(r):
    unique = "integers({}, {}, unique=true)".format(*whole_range(r))
    return r.choice([number(r), number(r), number(r), times(r), unique])


def column(r):
    plus = r.choice([number(r), whole(r), "normal", "choice([0.25, 0.35, 1])", "0.99", "0.05", "1"])
    inner = r.choice([number(r), f"key(plus={plus})"])
    form = r.choice(
        [
            inner,
            *[f'cast({inner}, "{r.choice(TYPES)}")'] * 3,
            f'cast({r.choice([times(r), f"key(plus={plus})"])}, "date")',
            f'label("n-", {r.choice([whole(r), f"key(plus={whole(r)})"])})',
        ]
    )
    return r.choice([form, form, f"nullable({form}, 0.3)"])


def drawable(n, **job):
    try:
        presorted.table(n, seed=1, **job)
    except presorted.InputError:
        return False
    return True


def random_job(seed):
    r = random.Random(seed)
    n = r.choice([1, 40, 1500, 30_000, 30_000, 100_000])
    while not drawable(n, distribution=(distribution := key(r))):
        pass
    columns = {}
    while len(columns) < 4:
        added = {f"c{len(columns)}": column(r)}
        if drawable(n, distribution=distribution, with_columns=added):
            columns |= added
    order = r.choice(["ascending", "descending"])
    job = {"n": n, "seed": seed, "distribution": distribution, "with_columns": columns}
    return job | {"order": order, "rows_per_group": r.choice([7000, 70_000])}


def failures(report):
    fits = {"key": report.fit, **report.columns}
    tests = [(name, *each) for name, fit in fits.items() for each in fit.items()]
    passed = ("ok", "not applicable")
    return [*report.faults, *(test for test in tests if test[2].verdict not in passed)]


@pytest.mark.parametrize("first", slow_except(range(0, TABLES, 10), 0, 10))
def test_whatever_builds_verifies(tmp_path, first):
    for seed in range(first, first + 10):
        job = random_job(seed)
        data = presorted.build(**job, out=tmp_path / "data", overwrite=True)
        assert not failures(presorted.verify(data)), job


@pytest.mark.parametrize(
    ("distribution", "form"),
    [
        ("round(lognormal(3, 1), 2)", 'cast(key(plus=0.99), "decimal(12, 1)")'),
        ("uniform", 'cast(integers(2^63-100, 2^63), "decimal(20, 0)")'),
        ("round(uniform(1e15, 1e15+10))", "round(uniform(1e15, 1e15+10))"),
        ("round(integers(2^63-5000, 2^63), 0)", "key(plus=integers(0, 2000))"),
        ("mixture([uniform(2^52, 2^52+10), normal(2^52-30, 10)])", "lognormal(35, 1e-14)"),
        ("uniform", 'cast(uniform(3.402823e38, 3.4028234e38), "float32")'),
    ],
)
def test_rounding_twice_and_the_last_bits_raise_no_false_alarm(tmp_path, distribution, form):
    job = {"distribution": distribution, "with_columns": {"x": form}}
    assert not failures(presorted.verify(presorted.build(2e5, seed=1, out=tmp_path / "d", **job)))


@pytest.mark.parametrize(
    "form",
    [
        'cast(integers(2^63-100, 2^63), "decimal(20, 0)")',
        'nullable(cast(key(plus=normal), "decimal(12, 1)"), 0.3)',
        'cast(lognormal(3, 1), "float32")',
        "key(plus=exponential(2))",
    ],
)
@pytest.mark.parametrize("wrong_at", ["build", "build and verify"])
def test_a_wrong_sampler_still_fails_behind_a_cast_or_a_sum(tmp_path, form, wrong_at):
    def biased(self, view, honest=Drawn.values):
        values = honest(self, view)
        return np.where(np.arange(len(values)) % 5, values, np.maximum(values, values[::-1]))

    with mock.patch.object(Drawn, "values", biased):
        data = presorted.build(50_000, seed=1, with_columns={"x": form}, out=tmp_path / "data")
        report = presorted.verify(data)
    if wrong_at == "build":
        report = presorted.verify(data)
    assert (report.fit["chi_square"].verdict, report.faults) == ("ok", ())
    assert report.columns["x"]["chi_square"].verdict == "bad fit"


def test_the_bins_of_a_narrow_law_far_from_zero_still_show_a_local_excess():
    values = np.sort(np.random.default_rng(1).normal(1.7e9, 1, 10**6))
    assert fit_of(values, "normal(1.7e9, 1)")["chi_square"].verdict == "ok"
    values[500_000:540_000] = values[500_000]
    assert fit_of(values, "normal(1.7e9, 1)")["chi_square"].verdict == "bad fit"


def test_a_wrong_key_still_fails_where_floats_are_coarse():
    values = presorted.sample(50_000, distribution="round(uniform(1e15, 1e15+9))", seed=1)
    fit = fit_of(values, "round(uniform(1e15, 1e15+10))")
    assert fit["kolmogorov_smirnov"].verdict == fit["maximum"].verdict == "bad fit"
