"""The law of any univariate `scipy.stats` family, with detours where SciPy is weak.

NumPy's negative binomial, logarithmic series and noncentral chi-square laws are here too, as they
are SciPy's `nbinom`, `logser` and `ncx2`.
"""

import math
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from presorted_worker.array_types import Floats
from presorted_worker.distributions import time_limit
from presorted_worker.distributions.families.gamma_and_beta import beta_curves, gamma_curves
from presorted_worker.distributions.families.weighted import Choice
from presorted_worker.distributions.families.zipf import Zipf
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.numerics import roots, tail_repair
from presorted_worker.distributions.numerics.continuous import Continuous, Curves, Function
from presorted_worker.distributions.numerics.discrete import Crowded, Discrete
from presorted_worker.distributions.numerics.incomplete_gamma_beta import (
    binomial_tail,
    gamma_tail,
    poisson_mass,
)
from presorted_worker.distributions.scipy_stats import second_process
from presorted_worker.distributions.scipy_stats.scipy_server import FAILURES
from presorted_worker.spec.binding import bind
from presorted_worker.spec.distribution import SCIPY, Distribution
from presorted_worker.spec.errors import InputError, unknown

FAMILIES = {
    name.lower(): family
    for name in dir(stats)
    if isinstance(family := getattr(stats, name), stats.rv_continuous | stats.rv_discrete)
}
REFUSED = {
    "levy_stable": "SciPy integrates its CDF point by point, too slowly and unreliably to invert",
    "studentized_range": "SciPy's CDF is a double integral at each point, too slow to invert",
}
# SciPy integrates these densities afresh for every CDF value. Doing so once is far quicker.
_INTEGRATED = {"gausshyper", "genhyperbolic", "geninvgauss", "norminvgauss"}
_SLOW_DENSITY = {"irwinhall", "ksone", "kstwo"}  # their densities are too slow to integrate
_POLE_AT_ZERO = {"ncf": "dfn", "ncx2": "df"}  # near 0 the CDF is a power, of half this shape
# SciPy's own functions for these go wrong at large parameters.
_NAMED: dict[str, Callable[[dict[str, Any]], Curves]] = {
    "beta": lambda p: beta_curves(p["a"], p["b"]),
    "chi2": lambda p: gamma_curves(p["df"] / 2, 2.0),
    "erlang": lambda p: gamma_curves(p["a"], 1.0),
    "gamma": lambda p: gamma_curves(p["a"], 1.0),
}
# These give P(X <= k), or P(X > k) if `upper`, where SciPy's is slow, wrong or a difference from 1.
_TAILS: dict[str, Callable[[dict[str, Any], Floats, bool], Any]] = {
    "binom": lambda p, k, upper: binomial_tail(int(p["n"]), p["p"], k, upper),
    "boltzmann": lambda p, k, upper: (
        np.exp(-p["lambda_"] * (k + 1) * upper)
        * np.expm1(-p["lambda_"] * (p["N"] - k - 1 if upper else k + 1))
        / np.expm1(-p["lambda_"] * p["N"])
    ),
    "dlaplace": lambda p, k, upper: stats.dlaplace.cdf(-k - 1 if upper else k, p["a"]),
    "poisson": lambda p, k, upper: gamma_tail(k + 1, p["mu"], not upper),
    "zipf": lambda p, k, upper: (
        special.zeta(p["a"], k + 1) / special.zeta(p["a"])
        if upper
        else 1 - special.zeta(p["a"], k + 1) / special.zeta(p["a"])
    ),
}
# With shapes in this range one call of SciPy's is short, and so it is for these families with any.
_ORDINARY = 1e-4, 1e4
_ALWAYS_QUICK = {
    *("bernoulli", "binom", "boltzmann", "dlaplace", "geom", "planck", "poisson", "randint"),
    *("lognorm", "loguniform", "pareto", "reciprocal", "t", "truncexpon", "truncpareto"),
}
# Their CDFs are made of operations whose rounding keeps order.
_NEVER_FALLING = {"boltzmann", "dlaplace", "geom", "planck", "randint"}
_MAX_TERMS = 2**22  # the most masses that are summed for a family with no CDF


class _Silence:
    """A context that ignores warnings while any thread is inside, as threads share the filters.

    It holds no lock over a call, so one that never returns cannot hold up the others.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._filters = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._filters.enter_context(warnings.catch_warnings(action="ignore"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._filters.close()


_silence = _Silence()


def _quiet(function: Callable[..., Any], **parameters: Any) -> Callable[..., Floats]:
    def call(*arguments: Any) -> Floats:
        time_limit.seconds_left()
        with _silence, np.errstate(all="ignore"):
            try:
                return np.asarray(function(*arguments, **parameters), np.float64)
            except Unsamplable:
                raise
            except FAILURES as error:
                raise Unsamplable(f"SciPy fails on it: {error or type(error).__name__}") from None

    return call


def _may_stall(name: str, parameters: dict[str, Any]) -> bool:
    if name == "poisson_binom":
        return len(parameters["p"]) > 100
    sizes = [abs(value) for key, value in parameters.items() if key != "loc"]
    extreme = any(0 < size < _ORDINARY[0] or _ORDINARY[1] < size < math.inf for size in sizes)
    return name in _SLOW_DENSITY or (extreme and name not in _ALWAYS_QUICK)


def _function(name: str, method: str, parameters: dict[str, Any]) -> Function:
    """Return a family's method, which runs in another process if a single call may take long."""
    if _may_stall(name, parameters):
        return _quiet(partial(second_process.call, name, method), **parameters)
    return _quiet(getattr(FAMILIES[name], method), **parameters)


def _implements(family: Any, method: str) -> bool:
    """Say whether a family has a formula of its own, in place of SciPy's generic fallback."""
    base = stats.rv_continuous if isinstance(family, stats.rv_continuous) else stats.rv_discrete
    return getattr(type(family), method) is not getattr(base, method)


def name_parameters(distribution: Distribution) -> Distribution:
    """Check the distribution, and return it with every parameter named, in SciPy's order."""
    name = distribution.name.removeprefix(SCIPY)
    if name not in FAMILIES:
        raise unknown("distribution", distribution.name, [SCIPY + each for each in FAMILIES])
    family = FAMILIES[name]
    shapes = (family.shapes or "").replace(",", " ").split()
    defaults = {"loc": 0, "scale": 1} if isinstance(family, stats.rv_continuous) else {"loc": 0}
    names = [*shapes, *defaults]
    try:
        if name in REFUSED:
            raise InputError(REFUSED[name])
        given = defaults | bind(names, distribution.positional, distribution.parameters)
        if missing := [shape for shape in shapes if shape not in given]:
            raise InputError(f"needs the parameter {missing[0]}; it takes {', '.join(names)}")
        for key, value in given.items():
            if isinstance(value, tuple) != (name == "poisson_binom" and key == "p"):
                raise InputError(f"{key} must be {'a number' if np.ndim(value) else 'a list'}")
        if math.isinf(given["loc"]) or math.isinf(given.get("scale", 1)):
            raise InputError("loc and scale must be finite")
        if "scale" not in given and not isinstance(given["loc"], int):
            raise InputError("loc must be a whole number")
        if np.isnan(_quiet(family.support, **given)()).any():
            raise InputError(f"the parameters are out of range; see scipy.stats.{name}")
    except InputError as error:
        raise InputError(f"{distribution.name}: {error}") from None
    return Distribution(distribution.name, tuple((key, given[key]) for key in names))


def family_law(distribution: Distribution, n: int, crowded: Crowded = Crowded.SEARCH) -> Law[Any]:
    name = distribution.name.removeprefix(SCIPY)
    parameters = name_parameters(distribution).parameters
    if isinstance(FAMILIES[name], stats.rv_discrete):
        return _discrete(name, parameters, crowded)
    loc, scale = parameters.pop("loc"), parameters.pop("scale")
    shapes = {key: float(value) for key, value in parameters.items()}
    return Continuous(_standard_curves(name, shapes, n).stretched(loc, scale))


def _numpy_family(name: str, n: int, *shapes: float) -> Law[Any]:
    """Return the law of a SciPy family that serves for one of NumPy's."""
    return family_law(Distribution(SCIPY + name, (), shapes), n, Crowded.TRUST)


def _standard_curves(name: str, shapes: dict[str, Any], n: int) -> Curves:
    if name in _NAMED:
        return _NAMED[name](shapes)
    if name == "vonmises":  # SciPy repeats it along the whole line; take the turn around loc
        name = "vonmises_line"
    family = FAMILIES[name]
    ppf, isf, cdf, sf, pdf = (
        _function(name, method, shapes) for method in ("ppf", "isf", "cdf", "sf", "pdf")
    )
    low, high = map(float, _quiet(family.support, **shapes)())
    if name in _INTEGRATED:
        return tail_repair.integrated(pdf, (low, high))
    if name == "tukeylambda":  # symmetric, and its quantile function is its only closed form
        return Curves(
            ppf=ppf,
            isf=lambda q: -ppf(q),
            cdf=cdf,
            sf=lambda x: cdf(-x),
            pdf=pdf,
            support=(low, high),
        )
    if not _implements(family, "_ppf"):
        start = min(max(0, low), high - min(1, high - low))
        step = min(1, high - start) / 4
        ppf = roots.inverse(cdf, (start + step, start + 3 * step), (low, high))
    # SciPy's fallback for isf is ppf(1 - q), which loses the upper tail.
    search_is_better = _implements(family, "_sf") or not _implements(family, "_ppf")
    if not _implements(family, "_isf") and search_is_better:
        first, median = ppf(np.array([0.25, 0.5]))
        isf = roots.inverse(sf, (first, median), (low, high))
    logpdf = _function(name, "logpdf", shapes) if _implements(family, "_logpdf") else None
    curves = Curves(ppf=ppf, isf=isf, cdf=cdf, sf=sf, pdf=pdf, support=(low, high), logpdf=logpdf)
    if name in _POLE_AT_ZERO:
        power = shapes[_POLE_AT_ZERO[name]] / 2
        if power < 1:
            return tail_repair.with_pole_at_zero(curves, n, power)
    return curves if name in _SLOW_DENSITY else tail_repair.mended(curves, n)


def _discrete(name: str, parameters: dict[str, Any], crowded: Crowded) -> Discrete:
    family = FAMILIES[name]
    loc = parameters["loc"]
    if name == "zipfian":  # SciPy sums every mass for each value
        zipf = Zipf(parameters["a"], int(parameters["n"]))
        return Discrete(
            cdf=lambda k: zipf.cdf(k - loc),
            sf=lambda k: zipf.sf(k - loc),
            pmf=lambda k: zipf.pdf(k - loc),
            support=(1 + loc, parameters["n"] + loc),
            crowded=Crowded.TRUST,
        )
    cdf, sf, pmf = (_function(name, each, parameters) for each in ("cdf", "sf", "pmf"))
    low, high = map(float, _quiet(family.support, **parameters)())
    if name in _TAILS:
        tail = _TAILS[name]
        cdf = _quiet(lambda k: tail(parameters, k - loc, False))
        sf = _quiet(lambda k: tail(parameters, k - loc, True))
        if name == "poisson":
            pmf = _quiet(lambda k: poisson_mass(k - loc, parameters["mu"]))
    elif name == "skellam":  # SciPy's upper tail is a difference from 1, so take the mirror image
        mirrored = _function(name, "cdf", {"mu1": parameters["mu2"], "mu2": parameters["mu1"]})
        sf = _quiet(lambda k: mirrored(loc - k - 1))
    elif not _implements(family, "_cdf"):
        if _implements(family, "_sf"):
            cdf = _quiet(lambda k: 1 - sf(k))
        else:
            cdf, sf = _summed(pmf, _function(name, "logpmf", parameters), low, high)
    if name in _NEVER_FALLING:
        crowded = Crowded.BISECT
    return Discrete(cdf=cdf, sf=sf, pmf=pmf, support=(low, high), crowded=crowded)


def _has_far_mass(logpmf: Function, low: float, high: float) -> bool:
    """Say whether a few probes show mass too far out to sum, which spares seconds of trying."""
    probes = low + np.floor(np.geomspace(_MAX_TERMS // 2, min(high - low, 2**53), 64))
    logs = logpmf(probes)
    least_mass = (np.exp(np.minimum(logs[:-1], logs[1:])) * np.diff(probes)).sum()
    return bool(least_mass > 1e-9 or logs[1] > logs[0])  # masses that still rise have a peak ahead


def _summed(pmf: Function, logpmf: Function, low: float, high: float) -> tuple[Function, Function]:
    """Return the CDF and survival function from one sum. SciPy would sum anew for each value."""
    too_wide = Unsamplable(f"SciPy has no CDF for it, and it spans over {_MAX_TERMS:,} values")
    if high - low > _MAX_TERMS and _has_far_mass(logpmf, low, high):
        raise too_wide
    masses = np.empty(0)
    while len(masses) <= high - low:
        more = pmf(np.arange(low + len(masses), min(low + max(256, 2 * len(masses)), high + 1)))
        masses = np.append(masses, more)
        full = len(masses) >= _MAX_TERMS
        negligible = 1e-15 if full else 1e-30
        if masses.sum() > 0.5 and more.sum() < negligible:
            break
        if full and len(masses) <= high - low:
            raise too_wide
    if not abs(masses.sum() - 1) < 1e-6:
        raise Unsamplable(f"SciPy's masses add up to {masses.sum():.6g}")
    masses /= masses.sum()
    below = np.cumsum(masses)
    above = np.append(np.cumsum(masses[::-1])[-2::-1], 0.0)

    def lookup(table: Floats) -> Function:
        return lambda k: table[np.minimum(k - low, len(table) - 1).astype(np.intp)]

    return lookup(below), lookup(above)


def negative_binomial(distribution: Distribution, n: int) -> Law[Any]:
    return _numpy_family("nbinom", n, *distribution.parameters.values())


def logseries(distribution: Distribution, n: int) -> Law[Any]:
    p = distribution.parameters["p"]
    return _numpy_family("logser", n, p) if p else Choice([1])


def noncentral_chisquare(distribution: Distribution, n: int) -> Law[Any]:
    return _numpy_family("ncx2", n, *distribution.parameters.values())
