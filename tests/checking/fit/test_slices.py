"""The tests of fit are exact for a slice: true rows pass, and wrong ones fail."""

from unittest import mock

import numpy as np
import pytest
from scipy import special, stats

import presorted
from presorted.job_arguments import make_request
from presorted_worker.checking.fit.key import KeyBattery
from presorted_worker.checking.fit.placement import measure_count
from presorted_worker.checking.slice_law import law_between
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.distributions.sampler import Sampler
from support.reports import DAILY, KINDS

BETWEEN, RANKS = {"between": (1.0, 1.00001)}, {"ranks": (8e8, 8e8 + 2000)}
NORMAL = {"n": 1e9, "distribution": "normal"}


def fit(job, change=lambda values: values):
    spec, values = make_request(out="unused", **job).spec, change(presorted.sample(**job))
    values = values.view(np.int64) if values.dtype.kind == "M" else values
    battery = KeyBattery(spec, SortedValues.of_sample(values, spec.distribution))
    for start in range(0, len(values), 700):
        battery.see(start, values[start : start + 700])
    return battery.results()


def failed(results):
    return {name for name, test in results.items() if test.verdict in ("bad fit", "too good")}


@pytest.mark.slow
@pytest.mark.parametrize("cut", [BETWEEN, RANKS])
def test_the_p_values_of_true_slices_are_uniform(cut):
    orders = ("ascending", "descending")
    fits = [fit(NORMAL | cut | {"seed": seed, "order": orders[seed % 2]}) for seed in range(80)]
    for name in fits[0]:
        assert stats.kstest([each[name].p_value for each in fits], "uniform").pvalue > 1e-3, name


@pytest.mark.parametrize("key", [*KINDS[:-2], DAILY, "round(normal(0, 1), 3)"])
def test_true_slices_pass_however_thin_and_wherever_they_lie(key):
    for seed, (n, start) in enumerate([(9000, 3000), (10**15, 0), (10**12, 7 * 10**11)]):
        job = {"n": n, "distribution": key, "seed": seed}
        ranks = {"ranks": (start, start + 3000)}
        assert not failed(fit(job | ranks))
        keys = presorted.sample(**job, **ranks)
        if len(np.unique(keys)) > 2000 or n == 9000:  # Ties would make these slices huge.
            assert not failed(fit(job | {"between": (keys[0], keys[-1])}))


def bent(values):
    """These rows have the right ends, and too many near the first."""
    low, width = values[0], values[-1] - values[0]
    return low + width * ((values - low) / width) ** 1.5


def even(values):
    return np.linspace(values[0], values[-1], len(values))


@pytest.mark.parametrize(
    ("cut", "change", "tests"),
    [
        (BETWEEN, bent, {"kolmogorov_smirnov", "chi_square"}),
        (RANKS, bent, {"kolmogorov_smirnov", "chi_square"}),
        (BETWEEN, even, {"kolmogorov_smirnov", "gaps"}),
        (RANKS, even, {"kolmogorov_smirnov", "gaps"}),
        (BETWEEN, lambda values: values + 1e-6, {"minimum", "maximum"}),
        (RANKS, lambda values: values + 1e-3, {"minimum", "maximum"}),
        (RANKS, lambda values: values[0] + 1.3 * (values - values[0]), {"count"}),
        (RANKS, lambda values: values[0] + 0.7 * (values - values[0]), {"count"}),
    ],
)
def test_a_wrong_sampler_is_rejected(cut, change, tests):
    assert tests <= failed(fit(NORMAL | cut | {"seed": 1}, change))


def test_a_slice_of_two_tied_keys_is_rejected_if_the_step_is_misplaced():
    job = {"n": 1e5, "distribution": "choice([0, 1])", "seed": 1, "ranks": (45_000, 55_000)}
    assert not failed(fit(job))
    for zeros in (3000, 7000):
        moved = (np.arange(10_000) >= zeros).astype(np.int64)
        assert failed(fit(job, lambda _, moved=moved: moved)) >= {"minimum", "maximum"}


def test_the_count_between_two_keys_is_tested_as_a_binomial():
    law = law_between(make_request(n=1000, distribution="normal", between=(1, 2), out="a").spec)
    binomial = stats.binom(1000, special.ndtr(2) - special.ndtr(1))
    for rows in (0, 60, 130, 220):
        expected = 2 * min(binomial.cdf(rows), binomial.sf(rows - 1))
        assert measure_count(law, 1000, rows).p_worse == pytest.approx(expected, rel=1e-6, abs=0)


def test_verify_rejects_the_files_of_a_wrong_sampler(tmp_path):
    fill = Sampler.fill

    def shifted(self, start, rows):
        fill(self, start + 10**6, rows)

    with mock.patch.object(Sampler, "fill", shifted):
        found = presorted.verify(presorted.build(**NORMAL, **RANKS, seed=1, out=tmp_path))
    assert not found.faults
    assert failed(found.fit) == {"minimum", "maximum"}


def test_a_slice_between_two_keys_gives_the_integral_between_them(tmp_path):
    data = presorted.build(1e5, distribution="normal", seed=1, between=(1, 2), out=tmp_path / "a")
    found = presorted.integrate(data, "x^2")
    assert abs(found.estimate - 7 / 3) < 4 * found.standard_error < 0.1
    data = presorted.build(100, seed=1, ranks=(0, 50), out=tmp_path / "b")
    assert presorted.integrate(data, "x", mean=True).estimate == pytest.approx(data.read().mean())
    with pytest.raises(presorted.InputError, match="only the mean"):
        presorted.integrate(data, "x")


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        {"n": 1e5, "distribution": DAILY, "between": ("2026-01-10", "2026-01-14")},
        {"n": 1e4, "distribution": "poisson(4)", "ranks": (2000, 7000), "order": "descending"},
        {"n": 2**53, "distribution": "normal", "ranks": (2**52, 2**52 + 1)},
    ],
)
def test_a_slice_is_drawn(tmp_path, job):
    data = presorted.build(**job, seed=1, out=tmp_path / "a")
    assert presorted.plot(data, out=tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
