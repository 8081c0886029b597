"""These are the discrete families of NumPy's `Generator`, with its names and meanings."""

from presorted_worker.spec.forms.arguments import at_most, positive, real, require, whole
from presorted_worker.spec.forms.form import Arguments, Form, Parameter

MAX_MEAN_COUNT = 10**15  # counts stay exact in float64
MAX_URN = 10**9 - 1  # NumPy's own limit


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


_P = Parameter("p", real, synonyms=("prob", "probability"), level=1)

FORMS = (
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
)
