"""The formula of a density: arithmetic in x, parsed against a whitelist into a tree.

It never reaches `eval`.
"""

import ast
import math
import warnings
from dataclasses import dataclass
from typing import TypeAlias

from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.hints import misspelt

MAX_LENGTH = 1000  # characters
MAX_DEPTH = 50

CONSTANTS = {"pi": math.pi, "e": math.e, "tau": math.tau}

# The maths functions, each with the lowest level of a worker that knows it. A column's expression
# has them too, and its help lists the groups in another order than a formula's errors do.
_PIECEWISE = {"abs": 1, "sign": 1, "floor": 1, "ceil": 1}
_ROOTS = {"sqrt": 1, "cbrt": 1}
_SPECIAL = {"erf": 1, "erfc": 1, "gamma": 1, "lgamma": 1}
_EXPONENTIAL = {"exp": 1, "expm1": 1, "log": 1, "log1p": 1, "log2": 1, "log10": 1}
_CIRCULAR = {"sin": 1, "cos": 1, "tan": 1, "asin": 1, "acos": 1, "atan": 1}
_HYPERBOLIC = {"sinh": 1, "cosh": 1, "tanh": 1, "asinh": 1, "acosh": 1, "atanh": 1}
_OF_TWO = {"min": 1, "max": 1, "pow": 1}
LEVELS = _PIECEWISE | _ROOTS | _SPECIAL | _EXPONENTIAL | _CIRCULAR | _HYPERBOLIC | _OF_TWO
REAL_FUNCTIONS = _ROOTS | _EXPONENTIAL | _SPECIAL | _CIRCULAR | _HYPERBOLIC  # of one float

FUNCTIONS = {name: 2 if name in _OF_TWO else 1 for name in LEVELS}  # name: count of arguments
FUNCTION_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Mod: "%",
    ast.Pow: "pow",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}


@dataclass(frozen=True)
class Operation:
    """An operator or a function, applied to its operands. The variable is the operation "x"."""

    name: str
    operands: tuple["Formula", ...] = ()


Formula: TypeAlias = Operation | float


def parse_formula(text: str) -> Formula:
    """Parse `text`, in which ^ means power and a comparison is 1 or 0."""
    if not isinstance(text, str):
        raise InputError(f"an expression must be text, not {quoted(text)}")
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH:,} characters")
    source = " ".join(text.lower().replace("^", "**").split())
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the expression {quoted(text)}; write arithmetic in x, such as 2*exp(-x^2)"
        ) from None
    return _convert(tree.body, source, 0)


def level_of(formula: Formula) -> int:
    """Return the lowest level of a worker that knows every function in a formula."""
    if not isinstance(formula, Operation):
        return 1
    own = LEVELS[formula.name] if formula.name in FUNCTIONS else 1  # x, or an operator
    return max([own, *map(level_of, formula.operands)])


def _convert(node: ast.expr, source: str, depth: int) -> Formula:
    if depth > MAX_DEPTH:
        raise InputError(f"the expression is nested more than {MAX_DEPTH} deep")

    def apply(name: str, *operands: ast.expr) -> Operation:
        return Operation(name, tuple(_convert(each, source, depth + 1) for each in operands))

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if abs(number) > 1e308:
                raise InputError("the expression has a number too large for float64")
            return float(number)
        case ast.Name(id="x"):
            return Operation("x")
        case ast.Name(id=name):
            if name not in CONSTANTS:
                raise misspelt("name", name, ["x", *CONSTANTS])
            return CONSTANTS[name]
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(node.operand, source, depth + 1)
        case ast.UnaryOp(op=ast.USub()):
            return apply("negative", node.operand)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return apply(_OPERATORS[type(node.op)], node.left, node.right)
        case ast.Compare(ops=[op]) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], node.left, node.comparators[0])
        case ast.Compare(ops=[_, _]):
            raise InputError("write a < x < b as (a < x) * (x < b)")
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            name = FUNCTION_SYNONYMS.get(name, name)
            if name not in FUNCTIONS:
                raise misspelt("function", name, FUNCTIONS, f"choose from {', '.join(FUNCTIONS)}")
            if len(node.args) != FUNCTIONS[name]:
                raise InputError(f"{name} takes {FUNCTIONS[name]} argument(s)")
            return apply(name, *node.args)
    segment = ast.get_source_segment(source, node)
    raise InputError(f"{quoted(segment)} is not allowed: an expression is arithmetic in x")
