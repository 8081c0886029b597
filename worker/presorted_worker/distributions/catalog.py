"""Finds the law for a distribution, and checks before any work that it can be sampled.

SciPy's modules take up to a second to import, so each is loaded only for the forms that need it.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import lru_cache
from typing import Any

import numpy as np

from presorted_worker.distributions.continuous import Continuous
from presorted_worker.distributions.integers import Integers, UniqueIntegers
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.piecewise import Choice, Histogram, Periods
from presorted_worker.spec.distribution import SCIPY, Distribution
from presorted_worker.spec.instants import parse_instant

CHECK_SECONDS = 30  # of CPU time, to set up a law and try its tails
_PATIENCE = 4  # times as long by the clock, on a busy machine


def _plain_law(name: str, p: dict[str, Any], n: int) -> Law[Any] | None:
    match name:
        case "uniform":
            return Histogram([p["low"], p["high"]])
        case "histogram":
            return Histogram(**p)
        case "choice":
            return Choice(**p)
        case "integers" if p["unique"]:
            return UniqueIntegers(p["low"], p["high"], n)
        case "integers":
            return Integers(p["low"], p["high"])
        case "timestamps":
            window = parse_instant(p["start"], "start"), parse_instant(p["end"], "end")
            return Periods(*window, p["weights"]) if "weights" in p else Integers(*window)
    return None


def _maker(distribution: Distribution, n: int) -> Callable[[], Law[Any]]:
    p = distribution.parameters
    if distribution.name.startswith(SCIPY):
        from presorted_worker.distributions.families import family_law

        return lambda: family_law(distribution, n)
    if distribution.name == "density":
        from presorted_worker.distributions.density import formula_curves

        return lambda: Continuous(formula_curves(p["expression"], p["low"], p["high"]), n)
    from presorted_worker.distributions.named import named_law

    return lambda: named_law(distribution.name, p, n)


def explain(distribution: Distribution, error: object) -> Unsamplable:
    return Unsamplable(f"cannot sample {distribution.brief()}: {error}")


@lru_cache(maxsize=64)
def law_for(distribution: Distribution, n: int) -> Law[Any]:
    """Raises `Unsamplable` unless a sample of n can be expected to be sorted and finite."""
    if law := _plain_law(distribution.name, distribution.parameters, n):
        return law
    make, result = _maker(distribution, n), Future[Law[Any]]()

    def check() -> None:
        try:
            law = make()
            tail = 1e-3 / max(n, 1)  # one sample in a thousand goes further out
            law.quantiles(np.array([tail, 0.25, 0.5, -0.25, -tail]))
            result.set_result(law)
        except Exception as error:
            result.set_exception(error)

    # SciPy cannot be interrupted, so a check that takes too long is left behind in its thread.
    threading.Thread(target=check, daemon=True).start()
    deadline = time.process_time() + CHECK_SECONDS
    for _ in range(10 * _PATIENCE):
        if wait([result], CHECK_SECONDS / 10).done or time.process_time() > deadline:
            break
    if not result.done():
        raise explain(distribution, f"its quantiles took over {CHECK_SECONDS} s to set up")
    try:
        return result.result()
    except Unsamplable as error:
        raise explain(distribution, error) from None
