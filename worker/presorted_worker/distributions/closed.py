"""NumPy's families whose functions are elementary, written to keep both tails."""

import math

import numpy as np
from scipy import special

from presorted_worker.distributions.continuous import POSITIVE, Curves, Function, from_parameters
from presorted_worker.distributions.discrete import Discrete
from presorted_worker.distributions.law import Term, Values
from presorted_worker.distributions.piecewise import Choice
from presorted_worker.distributions.steps import Crowded
from presorted_worker.sampling.compiled import Floats


def symmetric(ppf: Function, cdf: Function, pdf: Function) -> Curves:
    return Curves(ppf=ppf, isf=lambda q: -ppf(q), cdf=cdf, sf=lambda x: cdf(-x), pdf=pdf)


def _from_hazard(hazard: Function, inverse: Function, log_rate: Function) -> Curves:
    """Return the law on x >= 0 with P(X > x) = exp(-hazard(x)).

    `inverse` is the hazard's inverse, and `log_rate` is the logarithm of its derivative.
    """
    return Curves(
        ppf=lambda p: inverse(-np.log1p(-p)),
        isf=lambda q: inverse(-np.log(q)),
        cdf=lambda x: -np.expm1(-hazard(x)),
        sf=lambda x: np.exp(-hazard(x)),
        pdf=lambda x: np.exp(log_rate(x) - hazard(x)),
        logpdf=lambda x: log_rate(x) - hazard(x),
        support=POSITIVE,
    )


def _weibull(a: float) -> Curves:
    return _from_hazard(
        lambda x: x**a, lambda h: h ** (1 / a), lambda x: math.log(a) + special.xlogy(a - 1, x)
    )


weibull = from_parameters(_weibull)


@from_parameters
def rayleigh(scale: float) -> Curves:
    return _weibull(2.0).stretched(0.0, scale * math.sqrt(2))


@from_parameters
def pareto(a: float) -> Curves:
    return _from_hazard(
        lambda x: a * np.log1p(x), lambda h: np.expm1(h / a), lambda x: math.log(a) - np.log1p(x)
    )


@from_parameters
def power(a: float) -> Curves:
    return Curves(
        ppf=lambda p: p ** (1 / a),
        isf=lambda q: np.exp(np.log1p(-q) / a),
        cdf=lambda x: x**a,
        sf=lambda x: -np.expm1(a * np.log(x)),
        pdf=lambda x: a * x ** (a - 1),
        support=(0.0, 1.0),
    )


@from_parameters
def gumbel(loc: float, scale: float) -> Curves:
    return Curves(
        ppf=lambda p: -np.log(-np.log(p)),
        isf=lambda q: -np.log(-np.log1p(-q)),
        cdf=lambda x: np.exp(-np.exp(-x)),
        sf=lambda x: -np.expm1(-np.exp(-x)),
        pdf=lambda x: np.exp(-x - np.exp(-x)),
    ).stretched(loc, scale)


@from_parameters
def laplace(loc: float, scale: float) -> Curves:
    return symmetric(
        lambda p: np.log(2 * p),
        lambda x: np.where(x < 0, np.exp(x) / 2, 1 - np.exp(-x) / 2),
        lambda x: np.exp(-np.abs(x)) / 2,
    ).stretched(loc, scale)


@from_parameters
def logistic(loc: float, scale: float) -> Curves:
    return symmetric(
        special.logit, special.expit, lambda x: special.expit(x) * special.expit(-x)
    ).stretched(loc, scale)


@from_parameters
def standard_cauchy() -> Curves:
    return symmetric(
        lambda p: -1 / np.tan(np.pi * p),
        lambda x: np.arctan2(1, -x) / np.pi,
        lambda x: 1 / (np.pi * (1 + x * x)),
    )


@from_parameters
def triangular(left: float, mode: float, right: float) -> Curves:
    width = right - left
    rise, fall = (mode - left) / width, (right - mode) / width

    # Both measure from one end, in widths. `near` is the distance from that end to the mode.
    def distance(p: Floats, near: float, far: float) -> Floats:
        beyond = (near + p * far) / (1 + np.sqrt((1 - p) * far))
        return np.where(p <= near, np.sqrt(p * near), beyond)

    def tail(z: Floats, near: float, far: float) -> Floats:
        beyond = near + (z - near) * (1 - z + far) / far if far else 1.0
        return np.where(z < near, z * z / near, beyond)

    return Curves(
        ppf=lambda p: left + width * distance(p, rise, fall),
        isf=lambda q: right - width * distance(q, fall, rise),
        cdf=lambda x: tail((x - left) / width, rise, fall),
        sf=lambda x: tail((right - x) / width, fall, rise),
        pdf=lambda x: (
            np.interp(x, [left, mode], [0, 2]) * (x <= mode) / width
            + np.interp(x, [mode, right], [2, 0]) * (x > mode) / width
        ),
        support=(left, right),
        breaks=np.array([mode]),
    )


@from_parameters
def geometric(p: float) -> Discrete:
    return Discrete(
        cdf=lambda k: -np.expm1(special.xlog1py(k, -p)),
        sf=lambda k: np.exp(special.xlog1py(k, -p)),
        pmf=lambda k: np.where(k >= 1, p * np.exp(special.xlog1py(k - 1, -p)), 0.0),
        support=(1, math.inf if p < 1 else 1),
        crowded=Crowded.TRUST,
    )


def _urn(ngood: int, nbad: int, nsample: int, reach: int) -> tuple[Values, Floats]:
    """List values within `reach` of the mode, with each mass worked out from its neighbour."""
    mode = _mode(ngood, nbad, nsample)
    low, high = max(0, nsample - nbad, mode - reach), min(ngood, nsample, mode + reach)
    k = np.arange(low, high)
    ratios = (
        (ngood - k) / (k + 1) * (nsample - k) / (nbad - nsample + k + 1)
    )  # mass k + 1 over mass k
    below = np.cumprod(1 / ratios[: mode - low][::-1])[::-1]
    masses = np.concatenate([below, [1.0], np.cumprod(ratios[mode - low :])])
    return np.arange(low, high + 1), masses


def _mode(ngood: int, nbad: int, nsample: int) -> int:
    return (nsample + 1) * (ngood + 1) // (ngood + nbad + 2)


class _Hypergeometric(Choice):
    """This law lists its masses down to 1e-40, and on to underflow if a truncation asks."""

    def __init__(self, ngood: int, nbad: int, nsample: int) -> None:
        self._shape = ngood, nbad, nsample
        self._deviation = math.isqrt(_mode(*self._shape))  # a rough upper bound
        super().__init__(*_urn(*self._shape, 15 * self._deviation + 100))

    def terms(self) -> tuple[Term, ...]:
        return (Term(Choice(*_urn(*self._shape, 38 * self._deviation + 400)), 1.0),)


hypergeometric = from_parameters(_Hypergeometric)
