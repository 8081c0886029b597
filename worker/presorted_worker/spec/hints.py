"""Hints for text that is not understood. None leads to a name with another meaning."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from presorted_worker.spec.errors import InputError, unknown

# Words that mean something as they stand, so that none is a slip for its neighbour.
_WORDS = frozenset(
    """low high loc min max mean median mode var std size scale shape rate
    cot sec csc sinc coth sech logit exp2 exp10 log1m norm
    sort isin map atan2 fmin fmax amin amax
    lcase ucase zip cov era isqrt long mad perm tau test""".split()  # noqa: SIM905
)
_SHORT_WORD = 5  # letters
_SEARCHED = 10**6  # characters; a longer text is refused for its length
_TEXT_OR_DATE = re.compile(
    r"""\be" (?: [^"\\] | \\. )*+ "? | "[^"]*"? | '[^']*'?
        | \b (?P<date> \d{4}-\d\d-\d\d (?: [T\ ] \d\d: [\d:.+Z-]{2,24} | \b ) )""",
    re.VERBOSE | re.ASCII,
)


def _one_slip(typed: str, name: str) -> bool:
    """Say whether one letter is missing, added, changed, or swapped with the next."""
    while typed and typed[:1] == name[:1]:
        typed, name = typed[1:], name[1:]
    swapped = typed[:2][::-1] + typed[2:]
    return typed[1:] in (name, name[1:]) or typed == name[1:] or swapped == name


def _only_rhymes(typed: str, name: str) -> bool:
    """Say whether two short words differ in their first letter alone, as lower and power do.

    That is seldom a slip, and mostly another word.
    """
    return len(name) <= _SHORT_WORD and typed[:1] != name[:1] and typed[1:] == name[1:]


def _only_one_slip_away(typed: str, names: Collection[str]) -> str | None:
    word = typed[:100].lower()
    near = [name for name in names if len(name) > 2 and _one_slip(word, name.lower())]
    if len(near) != 1 or word in _WORDS or _only_rhymes(word, near[0].lower()):
        return None
    return near[0]


def misspelt(kind: str, typed: str, known: Iterable[str], otherwise: str = "") -> InputError:
    """Return the error for an unknown name in a formula, where a loose guess could change the law.

    It suggests a name only if a single slip leads to that one alone.
    """
    return unknown(kind, typed, known, otherwise, guess=_only_one_slip_away)


def bare_date(text: str) -> InputError | None:
    """Return the error for a date that stands outside quotes, where it reads as a subtraction."""
    for match in _TEXT_OR_DATE.finditer(text, 0, _SEARCHED):
        if date := match["date"]:
            return InputError(f'a date or time must stand in quotes: write "{date}"')
    return None


@contextmanager
def hinting_at_quotes(text: str) -> Iterator[None]:
    """Blame an error in `text` on a date without quotes, if it holds one."""
    try:
        yield
    except InputError as error:
        if unquoted := bare_date(text):
            raise unquoted from None
        raise error from None


def per_pair(first: object, second: object) -> str:
    """Say how to draw once for each pair of two ids."""
    return f"for a value for each pair, write per([{first}, {second}], ...)"


BOUNDS = {
    "low": "low",
    "min": "low",
    "lower": "low",
    "high": "high",
    "max": "high",
    "upper": "high",
}
TRUNCATE = "to keep values within bounds, write truncate(form, low, high)"
# For any form that has no parameter of that name.
PARAMETER_HINTS = {
    **dict.fromkeys(BOUNDS, TRUNCATE),
    "size": "the count of rows is the job's n",
    **dict.fromkeys(("seed", "random_state", "rng"), "the seed belongs to the job"),
}

_BY_THE_KEY = (
    "rows are grouped by the table's key, so make that column the key, as in --column account, "
    "and order its rows with a column such as sorted(timestamps(...))"
)
# For the functions of a key's rows, which have none of these parameters.
KEY_ROWS_HINTS = dict.fromkeys(("by", "over", "partition_by", "group_by", "order_by"), _BY_THE_KEY)

# What to write in place of the words and marks of SQL and of other languages.
SYNTAX_HINTS = {
    "=": "to compare, write ==",
    "<>": "write !=",
    "||": 'to join text, write format("{a}{b}"); to join conditions, write or',
    "|": "write or",
    **dict.fromkeys(("&", "&&"), "write and"),
    **dict.fromkeys(("!", "~"), "write not"),
    **dict.fromkeys(("when", "if", "?"), "write when(condition, then, otherwise)"),
    "is": "write x == null or x != null",
    "in": "write x == 1 or x == 2, or case(x, {1: true, 2: true}, false)",
    "over": "write running_sum(x), sum_by_key(x), previous(x) or row_number(), with no over; "
    + _BY_THE_KEY,
    "between": "write low <= x <= high",
    "as": 'write cast(x, "int32"), with the type in quotes',
}

# What to write where a column stands as a form's parameter. The empty name is for any other form.
COLUMN_AS_PARAMETER = {
    "": "shift or scale a draw, as in price * exponential(1), or choose among forms with case",
    "truncate": "to keep a value within bounds, write clip(x, low, high)",
    **dict.fromkeys(("choice", "mixture"), "to pick among values, write when(uniform < 0.3, a, b)"),
    "timestamps": "for a time between two, write start + uniform * (end - start)",
    "uniform": "for a number between two, write low + uniform * (high - low)",
    "integers": "for an integer between two, write low + floor(uniform * (high - low))",
    "sequence": "for even steps, write start + step * sequence(0)",
    "power": "to raise a value to a power, write x ^ 2",
    "key": "name the key, as in ts + delay",
    "sorted": "sort a draw, as in sorted(uniform(0, 60)), and compute from it in a later column",
}

_TRUNCATED_NORMAL = (
    "write truncate(normal(loc, scale), low, high), with bounds in the data's own units; "
    "those of scipy.truncnorm count deviations from loc"
)
# Names from other libraries, whose arguments would mean something else in the nearest form.
FORM_HINTS = {
    **dict.fromkeys(("truncnorm", "truncnormal", "truncated_normal"), _TRUNCATED_NORMAL),
    "halfnormal": "write truncate(normal(0, scale), low=0)",
    "lognorm": "write lognormal(mean, sigma) with those of the logarithm, or lognormal(median=...)",
    "expon": "write exponential(scale) with the mean, or exponential(rate=...)",
    "exp": "write exponential(scale) with the mean, or exponential(rate=...)",
    "expovariate": "write exponential(rate=...)",
    "randint": "write integers(low, high), which excludes high",
    "zipfian": "write zipf(a, items)",
    **dict.fromkeys(("random_walk", "randomwalk", "brownian"), "write walk(x, start, step)"),
    "shuffle": "for the numbers from 0 to n - 1 in a random order, write permutation(sequence, n)",
    "bernoulli": "write binomial(1, p)",
    "constant": "write choice([value]), or in a column beside the key, the value alone",
    **dict.fromkeys(("if", "iif", "ifelse", "if_else", "where"), SYNTAX_HINTS["when"]),
    **dict.fromkeys(("concat", "str"), SYNTAX_HINTS["||"]),
    **dict.fromkeys(("ifnull", "nvl", "fillna"), "write coalesce(x, other)"),
    **dict.fromkeys(("substring", "left"), "write substr(text, start, length), counting from 1"),
    "clamp": "write clip(x, low, high)",
    "strftime": 'write format("{ts:%Y-%m-%d}")',
    **dict.fromkeys(("int", "float"), 'write round(x), floor(x) or cast(x, "float64")'),
    **dict.fromkeys(
        ("cumsum", "cum_sum"),
        "write running_sum(x) for a sum over the rows of one key, or walk for a value that wanders",
    ),
    **dict.fromkeys(("lag", "shift", "prev"), "write previous(x) for the key's row before"),
    "sum": "write sum_by_key(x) or running_sum(x) for a sum over the rows of one key",
    "avg": "write sum_by_key(x) / sum_by_key(1) for the mean over the rows of one key",
    "count": "write sum_by_key(1) for the count of a key's rows, or row_number()",
    "clip": TRUNCATE + ", which piles no rows on the bounds",
}
# Added to any error in the parameters of these families of SciPy.
SCIPY_HINTS = {
    "truncnorm": f"For a truncated normal, {_TRUNCATED_NORMAL}",
    "pareto": "SciPy's pareto(b) starts at its scale; NumPy's, with no prefix, starts at 0",
    "lognorm": f"For the usual parameters, {FORM_HINTS['lognorm']}",
}
