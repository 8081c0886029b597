"""Any univariate `scipy.stats` family, with detours around those that are slow or inexact."""

import math
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from presorted_worker.distributions import density, panels, roots
from presorted_worker.distributions.continuous import Continuous, Curves, Function
from presorted_worker.distributions.discrete import Discrete
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.named import lower_gamma
from presorted_worker.sampling.compiled import Floats
from presorted_worker.spec.distribution import SCIPY, Distribution, bind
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
_MAX_TERMS = 2**22  # of a mass function that has to be summed

_warnings_lock = threading.RLock()  # the warning filters are shared by all threads


def _quiet(function: Callable[..., Any], **parameters: Any) -> Callable[..., Floats]:
    def call(*arguments: Any) -> Floats:
        with _warnings_lock, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                return np.asarray(function(*arguments, **parameters), np.float64)
            except (ArithmeticError, MemoryError, RuntimeError, TypeError, ValueError) as error:
                raise Unsamplable(f"SciPy fails on it: {error or type(error).__name__}") from None

    return call


def _implements(family: Any, method: str) -> bool:
    """Whether a family has a formula of its own, in place of SciPy's generic fallback."""
    base = stats.rv_continuous if isinstance(family, stats.rv_continuous) else stats.rv_discrete
    return getattr(type(family), method) is not getattr(base, method)


def name_parameters(distribution: Distribution) -> Distribution:
    """The same distribution with every parameter named, in SciPy's order, and checked."""
    name = distribution.name.removeprefix(SCIPY)
    if name not in FAMILIES:
        raise unknown("distribution", distribution.name, [SCIPY + each for each in FAMILIES])
    family = FAMILIES[name]
    shapes = (family.shapes or "").replace(",", " ").split()
    defaults = {"loc": 0, "scale": 1} if isinstance(family, stats.rv_continuous) else {"loc": 0}
    names = [*shapes, *defaults]
    try:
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


def family_law(distribution: Distribution, n: int) -> Law[Any]:
    name = distribution.name.removeprefix(SCIPY)
    parameters = name_parameters(distribution).parameters
    if name in REFUSED:
        raise Unsamplable(REFUSED[name])
    if isinstance(FAMILIES[name], stats.rv_discrete):
        return _discrete(name, parameters)
    return Continuous(_curves(name, parameters), n)


def _curves(name: str, parameters: dict[str, Any]) -> Curves:
    if name == "vonmises":  # SciPy repeats it along the whole line; take the turn around loc
        name = "vonmises_line"
    family, loc, scale = FAMILIES[name], parameters["loc"], parameters["scale"]
    ppf, isf, cdf, sf, pdf = (
        _quiet(getattr(family, method), **parameters)
        for method in ("ppf", "isf", "cdf", "sf", "pdf")
    )
    low, high = map(float, _quiet(family.support, **parameters)())
    if name in _INTEGRATED:
        return density.curves_of(pdf, panels.spaced(low, high, [loc]), lambda _: True)
    if not _implements(family, "_ppf"):
        start = min(max(loc, low), high - min(scale, high - low))
        step = min(scale, high - start) / 4
        ppf = roots.inverse(cdf, (start + step, start + 3 * step), (low, high))
    if not _implements(family, "_isf") and (
        _implements(family, "_sf") or not _implements(family, "_ppf")
    ):  # SciPy's fallback is ppf(1 - q), which loses the upper tail
        first, median = ppf(np.array([0.25, 0.5]))
        isf = roots.inverse(sf, (first, median), (low, high))
    return Curves(ppf=ppf, isf=isf, cdf=cdf, sf=sf, pdf=pdf, support=(low, high))


def _discrete(name: str, parameters: dict[str, Any]) -> Discrete:
    family, loc = FAMILIES[name], parameters["loc"]
    cdf, sf, pmf = (_quiet(getattr(family, each), **parameters) for each in ("cdf", "sf", "pmf"))
    low, high = map(float, _quiet(family.support, **parameters)())
    if name == "zipf":
        sf = _quiet(
            lambda k: special.zeta(parameters["a"], k - loc + 1) / special.zeta(parameters["a"])
        )
        cdf = _quiet(lambda k: 1 - sf(k))
    elif name == "poisson":
        sf = _quiet(lambda k: lower_gamma(k - loc + 1, parameters["mu"]))
    elif not _implements(family, "_cdf"):
        if _implements(family, "_sf"):
            cdf = _quiet(lambda k: 1 - sf(k))
        else:
            cdf, sf = _summed(pmf, low, high)
    return Discrete(cdf=cdf, sf=sf, pmf=pmf, support=(low, high))


def _summed(pmf: Function, low: float, high: float) -> tuple[Function, Function]:
    """The CDF and survival function from one sum of the masses. SciPy sums anew for each value."""
    masses = np.empty(0)
    while len(masses) <= high - low:
        more = pmf(np.arange(low + len(masses), min(low + max(256, 2 * len(masses)), high + 1)))
        masses = np.append(masses, more)
        spent = masses.sum() > 0.5 and more.sum()
        if spent is not False and spent < (1e-30 if len(masses) < _MAX_TERMS else 1e-15):
            break
        if len(masses) >= _MAX_TERMS and len(masses) <= high - low:
            raise Unsamplable(f"SciPy has no CDF for it, and it spans over {_MAX_TERMS:,} values")
    if not abs(masses.sum() - 1) < 1e-6:
        raise Unsamplable(f"SciPy's masses add up to {masses.sum():.6g}")
    masses /= masses.sum()
    below, above = np.cumsum(masses), np.append(np.cumsum(masses[::-1])[-2::-1], 0.0)

    def lookup(table: Floats) -> Function:
        return lambda k: table[np.minimum(k - low, len(table) - 1).astype(np.intp)]

    return lookup(below), lookup(above)
