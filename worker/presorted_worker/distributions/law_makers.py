"""A form's declaration names the function that makes its law. This module finds that function."""

import importlib
from collections.abc import Callable
from typing import Any

from presorted_worker.distributions.law import Law
from presorted_worker.spec.distribution import Distribution


def maker_of(distribution: Distribution) -> Callable[[Distribution, int], Law[Any]]:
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
    return maker_of(distribution)(distribution, n)
