"""The forms that spread values over a range: evenly, by bins, or by a formula."""

import math
from itertools import pairwise

from presorted_worker.spec.forms.arguments import (
    WEIGHTS,
    bound,
    check_interval,
    check_weight_count,
    flag,
    real,
    reals,
    require,
    text,
    whole,
)
from presorted_worker.spec.forms.form import Arguments, Form, Parameter
from presorted_worker.spec.formula import level_of, parse_formula


def _formula(value: object, name: str) -> str:
    formula = " ".join(text(value, name).split())
    parse_formula(formula)
    return formula


def _check_histogram(p: Arguments) -> None:
    require(len(p["edges"]) > 1, "needs two edges or more")
    require(all(a <= b for a, b in pairwise(p["edges"])), "edges must be in ascending order")
    check_weight_count(p, len(p["edges"]) - 1, "bin")


def _check_integers(p: Arguments) -> None:
    check_interval(p)
    least = 0 if p["high"] > 2**63 else -(2**63)
    require(
        p["low"] >= least and p["high"] <= 2**64,
        "the range must fit in int64 (-2^63 to 2^63) or in uint64 (0 to 2^64)",
    )


FORMS = (
    Form(
        "uniform",
        (
            Parameter("low", real, 0.0, synonyms=("min", "lower"), level=1),
            Parameter("high", real, 1.0, synonyms=("max", "upper"), level=1),
        ),
        "float64",
        "uniform(-1, 1)",
        law="families.weighted.uniform",
        check=check_interval,
        level=1,
        always_sound=True,
        hints=dict.fromkeys(("loc", "scale"), "SciPy's loc is low, and high is its loc + scale"),
        bounds=lambda p: (p["low"], p["high"]),
    ),
    Form(
        "integers",
        (
            Parameter("low", whole, synonyms=("min", "start"), level=1),
            Parameter("high", whole, synonyms=("stop",), level=1),
            Parameter("unique", flag, False, level=1),
        ),
        "int64 or uint64",
        "integers(0, 2^64, unique=true)",
        law="families.integers.integers",
        check=_check_integers,
        level=1,
        type=lambda p: "uint64" if p["high"] > 2**63 else "int64",
        population=lambda p: p["high"] - p["low"] if p["unique"] else None,
        always_sound=True,
        hints={
            **dict.fromkeys(("max", "upper", "endpoint"), "high is excluded, so add 1 to the last"),
            "replace": "for keys without repeats, write unique=true",
        },
        bounds=lambda p: (p["low"], p["high"] - 1),
    ),
    Form(
        "histogram",
        (Parameter("edges", reals, synonyms=("bins",), level=1), WEIGHTS),
        "float64",
        "histogram([0, 600, 1200], weights=[1, 2])",
        law="families.weighted.histogram",
        check=_check_histogram,
        level=1,
        always_sound=True,
        bounds=lambda p: (p["edges"][0], p["edges"][-1]),
    ),
    Form(
        "density",
        (
            Parameter("expression", _formula, level=1),
            Parameter("low", bound, -math.inf, synonyms=("min", "lower"), level=1),
            Parameter("high", bound, math.inf, synonyms=("max", "upper"), level=1),
        ),
        "float64",
        'density("exp(x)", low=1, high=2)',
        law="families.densities.formula",
        check=check_interval,
        level=lambda p: level_of(parse_formula(p["expression"])),
        bounds=lambda p: (p["low"], p["high"]),
    ),
)
