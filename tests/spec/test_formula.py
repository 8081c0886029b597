import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from presorted_worker.distributions.numerics.formula_values import evaluate
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.formula import FUNCTIONS, parse_formula


def value(text, x):
    return evaluate(parse_formula(text), np.array([x], float))[0]


@pytest.mark.parametrize(
    ("text", "at_three"),
    [
        *[("2*x^2 + 1", 19), ("-x^2", -9), ("2^x^2", 512), ("x**-1", 1 / 3), ("+7", 7)],
        *[("1/2*x", 1.5), ("-x % 2", 1), ("(x > 2) + (x <= 3) - (x < 3) - (x >= 4)", 2)],
        *[("LN(E^X)", 3), ("tau/pi\n+ x", 5), ("min(x, 1) + max(x, 1) + pow(x, 2)", 13)],
        *[("sign(-x)", -1), ("abs(-x)", 3), ("9^9^9^9", math.inf), ("1/(x - 3)", math.inf)],
    ],
)
def test_an_expression_is_ordinary_arithmetic(text, at_three):
    assert value(text, 3) == pytest.approx(at_three)


@pytest.mark.parametrize("name", [n for n in FUNCTIONS if hasattr(math, n) and FUNCTIONS[n] == 1])
def test_each_function_is_its_namesake_in_math(name):
    x = 1.5 if name == "acosh" else 0.4
    assert value(f"{name}(x)", x) == pytest.approx(getattr(math, name)(x))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *[(each, "not allowed") for each in ("x.real", "[x]", "x[0]", "'a'", "1j", "x // 2")],
        *[(each, "not allowed") for each in ("lambda: 1", "x if x else 1", "x == 1", "np.exp(x)")],
        *[(each, "not allowed") for each in ("exp(*x)", "exp(x=1)", "(x := 1)", "2(x)")],
        *[(each, "cannot read") for each in ("", "2x", "x # y", "x; x", "(x", "x\0", "\ud800")],
        ("print(x)", "unknown function"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("y", "unknown name"),
        ("min(x)", "takes 2"),
        ("0 < x < 1", r"\(a < x\) \* \(x < b\)"),
        ("1e999", "too large"),
        pytest.param("9" * 400, "too large", id="400 digits"),
        pytest.param("x+" * 500 + "x", "longer than", id="too long"),
        pytest.param("-" * 999 + "x", "nested|cannot read", id="999 signs"),
        pytest.param("exp(" * 51 + "x" + ")" * 51, "nested", id="too deep"),
        (None, "must be text"),
    ],
)
def test_anything_off_the_whitelist_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text)


PIECES = st.sampled_from([*"x12.e()+-*/^%<>,= ", "exp(", "max(", "pi", "(x)", "x", "x"])


@settings(max_examples=400)
@given(st.text() | st.lists(PIECES, max_size=8).map("".join))
def test_any_text_gives_an_expression_that_evaluates_or_one_line_of_error(text):
    try:
        expression = parse_formula(text)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        values = evaluate(expression, np.array([-1.0, 0.0, 2.0]))
        assert (values.shape, values.dtype) == ((3,), np.float64)
