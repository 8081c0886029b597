"""The discrete forms: Zipf's law, the counts of NumPy's `Generator`, and `choice`.

The counts keep NumPy's names and meanings. Zipf's law runs over a given number of items or, as in
NumPy, over all of int64.
"""

import math

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms.arguments import (
    WEIGHTS,
    at_most,
    check_weight_count,
    positive,
    real,
    reals,
    require,
    shown,
    whole,
)
from presorted_worker.spec.forms.beside_the_key import OFFSET_BYTES, label_text
from presorted_worker.spec.forms.form import NUMBER, Arguments, Form, Parameter, Width
from presorted_worker.spec.parser import Call

MAX_MEAN_COUNT = 10**15  # counts stay exact in float64
MAX_URN = 10**9 - 1  # NumPy's own limit
_MAX_ZIPF_ITEMS = 2**53
_CHOICE_TYPES = {str: "string", bool: "bool", int: "int64", float: "float64"}


def _check_zipf(p: Arguments) -> None:
    require(p["a"] >= 0, f"a must be 0 or more, not {p['a']}")
    if "items" in p:
        require(
            1 <= p["items"] <= _MAX_ZIPF_ITEMS, f"items must be from 1 to 2^53, not {p['items']}"
        )
    else:
        require(p["a"] > 1, f"a must be above 1 unless you give items: zipf({p['a']}, items=1e6)")


def _check_poisson(p: Arguments) -> None:
    require(0 <= p["lam"] <= MAX_MEAN_COUNT, f"lam must be from 0 to {MAX_MEAN_COUNT:.0e}")


def _check_binomial(p: Arguments) -> None:
    require(0 <= p["n"] <= MAX_MEAN_COUNT, f"n must be from 0 to {MAX_MEAN_COUNT:.0e}")
    require(0 <= p["p"] <= 1, f"p must be from 0 to 1, not {p['p']}")


def _check_success(p: Arguments) -> None:
    require(0 < p["p"] <= 1, f"p must be above 0 and at most 1, not {p['p']}")
    mean = p.get("n", 1) * (1 - p["p"]) / p["p"]
    require(mean <= MAX_MEAN_COUNT / 10, f"its mean must be at most {MAX_MEAN_COUNT / 10:.0e}")


def _check_logseries(p: Arguments) -> None:
    require(0 <= p["p"] < 1, f"p must be 0 or more and below 1, not {p['p']}")


def _check_hypergeometric(p: Arguments) -> None:
    require(min(p.values()) >= 0, "ngood, nbad and nsample must be 0 or more")
    at_most(MAX_URN, "ngood", "nbad")(p)
    require(p["nsample"] <= p["ngood"] + p["nbad"], "nsample must be at most ngood + nbad")


def _choices(value: object, name: str) -> tuple[float | str, ...]:
    """Return labels, truth values, integers if every item is typed as one, or else floats."""
    if not isinstance(value, tuple):
        return reals(value, name)  # That refuses it.
    for item in value:
        if isinstance(item, Call):
            raise InputError(f'each of {name} must be a number or text in quotes: "{shown(item)}"')
    if any(isinstance(item, str | bool) for item in value):
        alike = len({type(item) for item in value}) == 1
        require(alike, f"{name} must be all numbers, all text in quotes, or all true or false")
        return value if isinstance(value[0], bool) else tuple(label_text(v, name) for v in value)
    numbers = reals(value, name)
    integers = tuple(item for item in value if isinstance(item, int))
    if len(integers) < len(numbers):
        return numbers
    require(min(integers) >= -(2**63) and max(integers) < 2**63, f"{name} must fit in int64")
    return integers


def _lists_numbers(p: Arguments) -> bool:
    return not isinstance(p["values"][0], str | bool)


def _choice_sampler(p: Arguments) -> str:
    return {str: "labels", bool: "flags"}.get(type(p["values"][0]), "drawn")


def _choice_width(p: Arguments) -> Width:
    if isinstance(p["values"][0], str):  # a file holds their places in a dictionary
        return Width(1, OFFSET_BYTES + max(len(label.encode()) for label in p["values"]))
    return NUMBER if _lists_numbers(p) else Width(1, 1)


_P = Parameter("p", real, synonyms=("prob", "probability"), level=1)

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
        check=_check_zipf,
        always_sound=True,
        bounds=lambda p: (1, p.get("items", math.inf)),
        sampler="zipf",
        level=2,
    ),
    Form(
        "poisson",
        (Parameter("lam", real, 1.0, synonyms=("lambda", "mu", "mean", "rate"), level=1),),
        "int64",
        "poisson(3)",
        law="families.counts.poisson",
        check=_check_poisson,
        level=1,
    ),
    Form(
        "binomial",
        (Parameter("n", whole, synonyms=("trials",), level=1), _P),
        "int64",
        "binomial(50, 0.3)",
        law="families.counts.binomial",
        check=_check_binomial,
        level=1,
        hints={"size": "the count of trials is n, and the count of rows is the job's n"},
        bounds=lambda p: (0, p["n"]),
    ),
    Form(
        "geometric",
        (_P,),
        "int64",
        "geometric(0.2)",
        law="families.counts.geometric",
        check=_check_success,
        level=2,
    ),
    Form(
        "hypergeometric",
        (
            Parameter("ngood", whole, level=2),
            Parameter("nbad", whole, level=2),
            Parameter("nsample", whole, level=2),
        ),
        "int64",
        "hypergeometric(100, 20, 10)",
        law="families.counts.hypergeometric",
        check=_check_hypergeometric,
        bounds=lambda p: (0, p["nsample"]),
        level=2,
    ),
    Form(
        "logseries",
        (_P,),
        "int64",
        "logseries(0.6)",
        law="scipy_stats.any_family.logseries",
        check=_check_logseries,
        level=2,
    ),
    Form(
        "negative_binomial",
        (Parameter("n", positive, level=2), _P),
        "int64",
        "negative_binomial(5, 0.3)",
        law="scipy_stats.any_family.negative_binomial",
        check=_check_success,
        level=2,
    ),
    Form(
        "choice",
        (Parameter("values", _choices, level=1), WEIGHTS),
        "int64 or float64; string or bool beside the key",
        "choice([10, 20, 30], weights=[1, 2, 5])",
        law="families.weighted.choice",
        check=lambda p: check_weight_count(p, len(p["values"]), "value"),
        level=lambda p: 1 if _lists_numbers(p) else 2,
        can_be_key=_lists_numbers,
        type=lambda p: _CHOICE_TYPES[type(p["values"][0])],
        points=lambda p: p["values"],
        always_sound=True,
        sampler=_choice_sampler,
        width=_choice_width,
    ),
)
