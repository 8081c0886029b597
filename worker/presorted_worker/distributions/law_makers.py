"""The way from a distribution to its law, with a check before any work that it can be sampled.

A form's declaration names the function that makes its law. SciPy's modules take up to a second to
import, so each is loaded only for the forms that need it.
"""

import importlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.time_limit import within_limit
from presorted_worker.spec.distribution import Distribution


def explain(distribution: Distribution, error: object) -> Unsamplable:
    """Return the error that says which distribution cannot be sampled, and why."""
    return Unsamplable(f"cannot sample {distribution.brief()}: {error}")


def _maker_of(distribution: Distribution) -> Callable[[Distribution, int], Law[Any]]:
    """Return the function that the form's declaration names, with its module imported."""
    module, _, name = distribution.form.law.rpartition(".")
    function: Callable[[Distribution, int], Law[Any]]
    function = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return function


def make_law(distribution: Distribution, n: int) -> Law[Any]:
    """Make the law of a form that stands inside another.

    It is neither prepared nor tried, as the outer form may never reach a tail that would be
    refused.
    """
    return _maker_of(distribution)(distribution, n)


def _prepared_maker(distribution: Distribution, n: int) -> Callable[[], Law[Any]]:
    """Return a call that makes and prepares the law, with the slow imports already done."""
    if not distribution.form.law:
        raise explain(distribution, "it has no sorted values of its own")
    make = _maker_of(distribution)

    def prepared() -> Law[Any]:
        law = make(distribution, n)
        law.prepare(n)
        return law

    return prepared


@lru_cache(maxsize=64)
def law_for(distribution: Distribution, n: int) -> Law[Any]:
    """Return the law, or raise `Unsamplable` if n rows are unlikely to be sorted and finite."""
    make = _prepared_maker(distribution, n)
    if distribution.always_sound:
        return make()

    def checked() -> Law[Any]:
        law = make()
        tail = 1e-3 / max(n, 1)  # one sample in a thousand goes further out
        law.quantiles(np.array([tail, 0.25, 0.5, -0.25, -tail]))
        return law

    try:
        return within_limit(checked)
    except Unsamplable as error:
        raise explain(distribution, error) from None
    except MemoryError:
        raise explain(distribution, "its tables do not fit in memory; use fewer forms") from None
