"""The continuous families of NumPy's `Generator`, with its names and meanings."""

from presorted_worker.spec.forms.arguments import (
    at_most,
    logarithm,
    not_negative,
    positive,
    real,
    reciprocal,
    require,
    square_root,
)
from presorted_worker.spec.forms.form import Arguments, Form, Parameter

MAX_SHAPE = 10**15  # of beta and the ratios that come from it
MAX_NONCENTRAL = 10**7  # SciPy's series take ever longer, and then fail


def _check_triangular(p: Arguments) -> None:
    require(p["left"] < p["right"], f"left ({p['left']}) must be below right ({p['right']})")
    require(p["left"] <= p["mode"] <= p["right"], "takes left, mode and right, in ascending order")


def _check_noncentral_f(p: Arguments) -> None:
    at_most(10**6, "dfnum", "dfden")(p)
    at_most(10**4, "nonc")(p)  # its density is a series of some 18 sqrt(nonc) terms


def _only_shape(name: str, scaled: str) -> dict[str, str]:
    return dict.fromkeys(("scale", "loc"), f"NumPy's {name} has only a shape; write {scaled}")


_LOC = Parameter("loc", real, 0.0, synonyms=("mu", "location"), level=2)
_SCALE = Parameter("scale", positive, 1.0, level=2)
_SHAPE = Parameter("shape", positive, synonyms=("k", "alpha"), level=1)
_A = Parameter("a", positive, synonyms=("shape", "alpha"), level=2)
_DF = Parameter("df", positive, synonyms=("dof", "nu"), level=2)
_DFNUM = Parameter("dfnum", positive, synonyms=("dfn",), level=2)
_DFDEN = Parameter("dfden", positive, synonyms=("dfd",), level=2)
_NONC = Parameter("nonc", not_negative, synonyms=("nc",), level=2)
_DEVIATION = ("std", "sd", "stdev", "stddev", "std_dev")

FORMS = (
    Form(
        "normal",
        (
            Parameter("loc", real, 0.0, synonyms=("mean", "mu", "median", "location"), level=1),
            Parameter(
                "scale",
                positive,
                1.0,
                synonyms=("sigma", *_DEVIATION),
                derived={"variance": square_root, "var": square_root},
                level=1,
            ),
        ),
        "float64",
        "normal(100, 15)",
        law="families.closed_forms.normal",
        level=1,
        always_sound=True,
        synonyms=("gaussian", "gauss"),
    ),
    Form(
        "exponential",
        (
            Parameter(
                "scale",
                positive,
                1.0,
                synonyms=("mean",),
                derived=dict.fromkeys(("rate", "lam", "lambd", "lambda"), reciprocal),
                level=1,
            ),
        ),
        "float64",
        "exponential(2.5)",
        law="families.gamma_and_beta.exponential",
        level=1,
        always_sound=True,
        hints={"median": "its scale is the mean, so write scale=MEDIAN/log(2)"},
    ),
    Form(
        "lognormal",
        (
            Parameter(
                "mean",
                real,
                0.0,
                synonyms=("mu", "meanlog"),
                derived={"median": logarithm},
                level=1,
            ),
            Parameter("sigma", positive, 1.0, synonyms=("sdlog",), level=1),
        ),
        "float64",
        "lognormal(3, 0.5)",
        law="families.closed_forms.lognormal",
        level=1,
        hints=dict.fromkeys(
            ("s", "loc", "scale", *_DEVIATION),
            "mean and sigma are those of the logarithm; SciPy's s is sigma, its scale is median",
        ),
    ),
    Form(
        "gamma",
        (
            _SHAPE,
            Parameter(
                "scale", positive, 1.0, synonyms=("theta",), derived={"rate": reciprocal}, level=1
            ),
        ),
        "float64",
        "gamma(2, scale=3)",
        law="families.gamma_and_beta.gamma",
        level=1,
        hints={"beta": "libraries differ on what it means, so write scale or rate"},
    ),
    Form(
        "beta",
        (
            Parameter("a", positive, synonyms=("alpha",), level=1),
            Parameter("b", positive, synonyms=("beta",), level=1),
        ),
        "float64",
        "beta(2, 5)",
        law="families.gamma_and_beta.beta",
        check=at_most(MAX_SHAPE, "a", "b"),
        level=1,
    ),
    Form(
        "chisquare",
        (_DF,),
        "float64",
        "chisquare(3)",
        law="families.gamma_and_beta.chisquare",
        level=2,
    ),
    Form(
        "f",
        (_DFNUM, _DFDEN),
        "float64",
        "f(5, 20)",
        law="families.gamma_and_beta.f",
        check=at_most(MAX_SHAPE, "dfnum", "dfden"),
        level=2,
    ),
    Form(
        "gumbel",
        (_LOC, _SCALE),
        "float64",
        "gumbel(10, 2)",
        law="families.closed_forms.gumbel",
        level=2,
    ),
    Form(
        "laplace",
        (_LOC, _SCALE),
        "float64",
        "laplace(0, 2)",
        law="families.closed_forms.laplace",
        level=2,
    ),
    Form(
        "logistic",
        (_LOC, _SCALE),
        "float64",
        "logistic(0, 2)",
        law="families.closed_forms.logistic",
        level=2,
    ),
    Form(
        "noncentral_chisquare",
        (_DF, _NONC),
        "float64",
        "noncentral_chisquare(3, 20)",
        law="scipy_stats.any_family.noncentral_chisquare",
        check=at_most(MAX_NONCENTRAL, "df", "nonc"),
        level=2,
    ),
    Form(
        "noncentral_f",
        (_DFNUM, _DFDEN, _NONC),
        "float64",
        "noncentral_f(3, 20, 3)",
        law="families.densities.noncentral_f",
        check=_check_noncentral_f,
        level=2,
    ),
    Form(
        "pareto",
        (_A,),
        "float64",
        "pareto(3)",
        law="families.closed_forms.pareto",
        hints=dict.fromkeys(
            ("b", "scale", "loc", "m", "xm", "xmin", "x_m", "min", "minimum"),
            "NumPy's pareto starts at 0; for one that starts at m, write scipy.pareto(b, scale=m)",
        ),
        level=2,
    ),
    Form(
        "power",
        (_A,),
        "float64",
        "power(5)",
        law="families.gamma_and_beta.power",
        hints=_only_shape("power", "scipy.powerlaw(a, loc, scale)"),
        level=2,
    ),
    Form(
        "rayleigh",
        (_SCALE,),
        "float64",
        "rayleigh(2)",
        law="families.closed_forms.rayleigh",
        level=2,
    ),
    Form(
        "standard_cauchy",
        (),
        "float64",
        "standard_cauchy",
        law="families.closed_forms.standard_cauchy",
        hints=dict.fromkeys(("loc", "scale"), "write scipy.cauchy(loc, scale)"),
        level=2,
    ),
    Form(
        "standard_t",
        (_DF,),
        "float64",
        "standard_t(3)",
        law="families.gamma_and_beta.standard_t",
        check=at_most(MAX_SHAPE, "df"),
        hints=_only_shape("standard_t", "scipy.t(df, loc, scale)"),
        level=2,
    ),
    Form(
        "triangular",
        (
            Parameter("left", real, synonyms=("low", "min"), level=2),
            Parameter("mode", real, synonyms=("peak",), level=2),
            Parameter("right", real, synonyms=("high", "max"), level=2),
        ),
        "float64",
        "triangular(1, 2, 10)",
        law="families.closed_forms.triangular",
        check=_check_triangular,
        bounds=lambda p: (p["left"], p["right"]),
        level=2,
    ),
    Form(
        "vonmises",
        (Parameter("mu", real, level=2), Parameter("kappa", not_negative, level=2)),
        "float64",
        "vonmises(0, 4)",
        law="families.densities.vonmises",
        check=at_most(MAX_SHAPE, "kappa"),
        level=2,
    ),
    Form(
        "wald",
        (
            Parameter("mean", positive, synonyms=("mu",), level=2),
            Parameter("scale", positive, level=2),
        ),
        "float64",
        "wald(3, 2)",
        law="families.densities.wald",
        level=2,
    ),
    Form(
        "weibull",
        (Parameter("a", positive, synonyms=("shape", "k"), level=2),),
        "float64",
        "weibull(1.5)",
        law="families.closed_forms.weibull",
        hints=_only_shape("weibull", "scipy.weibull_min(a, loc, scale)"),
        level=2,
    ),
    Form("random", (), "float64", "random", same_as="uniform", level=2),
    Form("standard_normal", (), "float64", "standard_normal", same_as="normal", level=2),
    Form(
        "standard_exponential",
        (),
        "float64",
        "standard_exponential",
        same_as="exponential",
        level=2,
    ),
    Form("standard_gamma", (_SHAPE,), "float64", "standard_gamma(2)", same_as="gamma", level=2),
)
