"""Zipf's law runs over a given number of items or, as in NumPy, over all of int64."""

import math

from presorted_worker.spec.forms.arguments import real, require, whole
from presorted_worker.spec.forms.form import Arguments, Form, Parameter

MAX_ITEMS = 2**53


def _check(p: Arguments) -> None:
    require(p["a"] >= 0, f"a must be 0 or more, not {p['a']}")
    if "items" in p:
        require(1 <= p["items"] <= MAX_ITEMS, f"items must be from 1 to 2^53, not {p['items']}")
    else:
        require(p["a"] > 1, f"a must be above 1 unless you give items: zipf({p['a']}, items=1e6)")


FORMS = (
    Form(
        "zipf",
        (
            Parameter("a", real, level=2),
            Parameter("items", whole, None, size_in_numpy=True, level=2),
        ),
        "int64",
        "zipf(0.99, items=1e6)",
        law="families.zipf.zipf",
        check=_check,
        always_sound=True,
        bounds=lambda p: (1, p.get("items", math.inf)),
        sampler="zipf",
        level=2,
    ),
)
