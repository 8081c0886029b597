"""This module writes SciPy's frozen distributions as the text of a form.

Only their names and numbers are taken.
"""

import sys
from typing import Any

from presorted_worker.spec.distribution import SCIPY
from presorted_worker.spec.errors import InputError, quoted


def is_from_scipy(given: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(given).__mro__)


def _literal(value: object) -> str:
    import numpy as np

    try:
        numbers = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"SciPy's parameters must be numbers, not {quoted(value)}") from None
    return repr(numbers.tolist())


def scipy_text(given: Any) -> str:
    """Return the text for a value such as `scipy.stats.t(3, scale=2)`."""
    family, stats = getattr(given, "dist", given), sys.modules["scipy.stats"]
    name = str(getattr(family, "name", ""))
    if type(getattr(stats, name, None)) is not type(family):
        raise InputError(
            f"SciPy's {type(family).__name__} is not one of its named families; give a frozen one "
            'such as scipy.stats.norm(0, 1), or text such as "truncate(normal(0, 1), low=2)"'
        )
    arguments = [_literal(value) for value in getattr(given, "args", ())]
    arguments += [f"{key}={_literal(value)}" for key, value in getattr(given, "kwds", {}).items()]
    return f"{SCIPY}{name}({', '.join(arguments)})"
