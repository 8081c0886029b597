import numpy as np
import pytest

from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.numerics.continuous import Continuous, Curves
from support.laws import probe_probabilities

P = probe_probabilities(count=40_000)
PLAIN = np.where(P > 0, P, 1 + P)


def interpolated(quantile, n=10**9):
    curves = Curves(ppf=quantile, isf=lambda q: quantile(1 - q), cdf=None, sf=None, pdf=None)
    sampled = Continuous(curves)
    sampled.prepare(n)
    return sampled


@pytest.mark.parametrize(
    "quantile",
    [
        pytest.param(lambda p: 1 + p + np.abs(p - 0.3) / 2, id="a kink"),
        pytest.param(lambda p: 1 + p + (p > 0.3), id="a jump"),
        pytest.param(lambda p: 2 + np.cbrt(p - 0.3), id="an infinite slope"),
        pytest.param(lambda p: 1 + p + 1e-8 * np.sin(2000 * p), id="a faint ripple"),
    ],
)
def test_an_awkward_quantile_function_is_still_followed_to_1e_11(quantile):
    np.testing.assert_allclose(interpolated(quantile).quantiles(P), quantile(PLAIN), rtol=1e-11)


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_smooth_or_merely_noisy_function_is_not_called_for_each_row(noise):
    calls = []

    def quantile(p):
        calls.append(len(p))
        return np.exp(p) + noise * np.sin(1e15 * p)

    sampled, p = interpolated(quantile), np.linspace(1e-3, 0.5, 10_000)
    calls.clear()
    np.testing.assert_allclose(sampled.quantiles(p), np.exp(p), rtol=1e-11 + 5 * noise)
    assert sum(calls) < 100


def test_a_quantile_function_that_really_decreases_is_refused():
    with pytest.raises(Unsamplable, match="decreases"):
        interpolated(lambda p: p + np.sin(20 * p) / 10).quantiles(P)


def test_a_quantile_function_that_is_not_finite_is_refused():
    with pytest.raises(Unsamplable, match="not a finite"):
        interpolated(lambda p: np.where(p < 1e-12, np.nan, p)).quantiles(P)
