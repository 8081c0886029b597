"""Distributions, which are trees of forms, and how one is made from its text."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, cached_property, lru_cache
from typing import Any, ClassVar, TypeGuard, TypeVar

from presorted_worker.spec.binding import arguments_of, size_warning
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.forms import FORMS, REQUIRED, Form
from presorted_worker.spec.forms.arguments import bound, reals
from presorted_worker.spec.forms.form import Signature, Trait, Width
from presorted_worker.spec.hints import FORM_HINTS, hinting_at_quotes, misspelt
from presorted_worker.spec.node import Node, Writer, literal_text, short_text
from presorted_worker.spec.parser import PRECEDENCE, Call, Literal, parse_call
from presorted_worker.spec.shorthand import short_list, short_time
from presorted_worker.spec.times import fill, placeholders_in, zone_name

SCIPY = "scipy."
# One declaration serves all of SciPy's families. Only SciPy knows their parameters.
SCIPY_FORM = Form(
    f"{SCIPY}NAME",
    (),
    "float64 or int64",
    "scipy.weibull_min(1.5, scale=2)",
    law="scipy_stats.any_family.family_law",
    level=1,
)
_SCIPY_DEFAULTS = {"loc": 0, "scale": 1}
SYNONYMS = {synonym: form.name for form in FORMS.values() for synonym in form.synonyms}

T = TypeVar("T")


class UnknownForm(InputError):
    """A name that is no form. A layer that knows SciPy may be able to suggest a family."""

    def __init__(self, name: str, bare: str = "") -> None:
        if name in FORM_HINTS:
            super().__init__(f"unknown distribution {quoted(name)}; {FORM_HINTS[name]}")
        else:
            listing = "`presorted distributions` lists them"
            super().__init__(str(misspelt("distribution", name, FORMS, listing)))
        self.name = name
        self.bare = bare  # the name as it was typed, if no brackets followed it


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Node):
    """A form with its arguments, which may be distributions in turn.

    Ask it how it behaves, and never test its name.
    """

    positional: tuple[Any, ...] = ()  # only a SciPy family has any, until SciPy names them
    typed_zone: str = ""  # for the client's warnings: the text may keep only the times in UTC
    max_depth: ClassVar[int] = 8

    @property
    def is_scipy_family(self) -> bool:
        return self.name.startswith(SCIPY)

    @property
    def form(self) -> Form:
        return SCIPY_FORM if self.is_scipy_family else FORMS[self.name]

    def distributions(self) -> Iterator["Distribution"]:
        yield self
        yield from super().distributions()

    def map(self, function: Callable[["Distribution"], "Distribution"]) -> "Distribution":
        return function(super().map(function))

    @cached_property
    def form_count(self) -> int:
        return 1 + sum(child.form_count for child in self.children)

    def check(self) -> None:
        """Raise `InputError` if the arguments do not go together, or the tree is too large."""
        if self.form.check:
            self.form.check(self.parameters)
        super().check()

    def _ask(self, trait: Trait[T]) -> T:
        """Return what one of its form's traits is for its own arguments."""
        return trait(self.parameters) if callable(trait) else trait

    @cached_property
    def type(self) -> str:
        """Return the name of its values' type, or "key" if that follows from the key's."""
        if self.is_scipy_family:  # Only a continuous family has a scale.
            return "float64" if "scale" in self.parameters else "int64"
        return self._ask(self.form.type) or self.form.column

    @property
    def instants(self) -> bool:
        """Say whether its values are timestamps. They are sampled as int64 microseconds."""
        return self.type == "timestamp"

    @cached_property
    def population(self) -> int | None:
        """Return the count of keys if it draws without replacement, and otherwise None."""
        return self._ask(self.form.population)

    @property
    def unique(self) -> bool:
        return self.population is not None

    @property
    def points(self) -> tuple[Any, ...]:
        """Return all its values if it lists them, else nothing."""
        return self._ask(self.form.points)

    @property
    def bounds(self) -> tuple[float, float]:
        """Return two bounds that no value lies outside. The law's own support may be narrower."""
        if self.points:
            return min(self.points), max(self.points)
        return self._ask(self.form.bounds)

    @property
    def sampler(self) -> str:
        return self._ask(self.form.sampler)

    @property
    def width(self) -> Width:
        return self._ask(self.form.width)

    @property
    def null_share(self) -> float | None:
        return self._ask(self.form.null_share)

    @cached_property
    def can_be_key(self) -> bool:
        return all(node._ask(node.form.can_be_key) for node in self.distributions())

    @property
    def is_drawn(self) -> bool:
        """Say whether it is a law of numbers or timestamps, from which each row is drawn."""
        return self.can_be_key and not self.form.from_row

    @property
    def always_sound(self) -> bool:
        """Say whether it can be sampled at any n, so that a client need not try its law."""
        return all(node._ask(node.form.always_sound) for node in self.distributions())

    @cached_property
    def level(self) -> int:
        return max(self._ask(self.form.level), self._level_of_arguments(self.form))

    def _templates(self) -> dict[str, str]:
        names = {each.name for each in self.form.parameters if each.template}
        return {key: value for key, value in self.named if key in names and isinstance(value, str)}

    @property
    def own_placeholders(self) -> list[str]:
        """Return the placeholders in its own arguments, without those of the forms inside it."""
        return [name for text in self._templates().values() for name in placeholders_in(text)]

    def with_own_filled(self, value_of: Callable[[str], str], timezone: str) -> "Distribution":
        """Do what `filled` does, for its own arguments alone."""
        if not self.own_placeholders:
            return self
        texts = {key: fill(text, value_of) for key, text in self._templates().items()}
        texts["timezone"] = self.parameters.get("timezone", timezone)
        return _parse(str(replace(self, named=tuple((self.parameters | texts).items()))))

    def check_key(self, n: int) -> None:
        """Raise `InputError` unless it can be the sorted key of n rows."""
        self.check_complete()
        if not self.can_be_key:
            raise InputError(f"{self.brief()} cannot be the sorted key, only another column")
        keys = self.population
        if keys is not None and n > keys:
            raise InputError(f"cannot draw {n:,} unique integers from a range of {keys:,}")

    def _written(self, write: Writer) -> str:
        arguments = [write(value) for value in self.positional]
        arguments += [f"{key}={write(value)}" for key, value in self.named]
        return f"{self.name}({', '.join(arguments)})"

    @cached_property
    def shorthand(self) -> str:
        """Return its text with no defaults, and with keywords where its form's example has them."""
        given = self.parameters
        if self.is_scipy_family:
            defaults: Mapping[str, object] = _SCIPY_DEFAULTS
            bare: tuple[str, ...] = ()
        else:
            defaults = {each.name: each.default for each in self.form.parameters}
            bare = _bare_parameters(self.name)
        changed = [key for key, value in self.named if value != defaults.get(key)]
        # These go together, since uniform(0.5) or truncate(normal, 2) would be unclear.
        if set(bare) - given.keys() or set(bare).isdisjoint(changed):
            bare = tuple(key for key in bare if defaults[key] is REQUIRED)
        arguments = [*map(short_text, self.positional), *map(self._short_argument, bare)]
        arguments += [f"{key}={self._short_argument(key)}" for key in changed if key not in bare]
        return f"{self.name}({', '.join(arguments)})" if arguments else self.name

    def _short_argument(self, key: str) -> str:
        given = self.parameters
        value = given[key]
        if isinstance(value, str) and key in ("start", "end", "low", "high"):
            return literal_text(short_time(value, given.get("timezone", "UTC")))
        if key == "values":  # choice([1.0]) and choice([1]) make different columns.
            return short_list([*map(literal_text, value)])
        return short_text(value)


@cache
def _bare_parameters(name: str) -> tuple[str, ...]:
    """Return the parameters that a form's example gives without a keyword."""
    form = FORMS[name]
    count = len(parse_call(form.example).positional)
    return tuple(each.name for each in form.parameters[:count])


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Say which form or function an error is about."""
    try:
        yield
    except UnknownForm:
        raise
    except InputError as error:
        raise InputError(f"{shortened(name)}: {error}") from None


def parse_distribution(text: object) -> Distribution:
    """Parse and check `text`, as far as that can be done without numerical work."""
    if not isinstance(text, str):
        raise InputError(f'distribution must be text such as "normal(0, 1)", not {quoted(text)}')
    return _parse(text)


@lru_cache(maxsize=64)  # a worker reads a job's text at every step, and long lists take 0.1 s
def _parse(text: str) -> Distribution:
    with hinting_at_quotes(text):
        return from_call(parse_call(text))


def from_call(call: Call) -> Distribution:
    """Return the distribution that a parsed call stands for, once it is checked."""
    call = replace(call, name=SYNONYMS.get(call.name, call.name))
    if call.name in PRECEDENCE:
        raise InputError(f"in a form, {call.name} works on numbers only")
    if not call.name.startswith(SCIPY) and call.name not in FORMS:
        raise UnknownForm(call.name)
    with blaming(call.name):
        return _scipy_family(call) if call.name.startswith(SCIPY) else _declared(call)


def _single_value(number: int | Decimal, beside: list[Distribution]) -> Distribution:
    """Return the form that a bare number stands for in a list, so that it mixes with the others.

    Whether a SciPy family or a file holds integers is not known yet, so they count as continuous.
    """
    are_integers = all(each.type in ("int64", "uint64") and not each.uses_scipy for each in beside)
    if are_integers and -(2**63) <= number < 2**64 and number == int(number):
        return from_call(Call("choice", ((int(number),),)))
    return from_call(Call("histogram", ((number, number),)))


def _listed_forms(values: tuple[Literal, ...]) -> tuple[object, ...]:
    items = tuple(map(_nested, values))
    forms = [each for each in items if isinstance(each, Distribution)]
    return tuple(
        _single_value(each, forms) if forms and _is_number(each) else each for each in items
    )


def _is_number(value: object) -> TypeGuard[int | Decimal]:
    return isinstance(value, int | Decimal) and not isinstance(value, bool)


def _nested(value: Literal) -> object:
    if isinstance(value, tuple):
        return _listed_forms(value)
    return from_call(value) if isinstance(value, Call) else value


def canonical_arguments(signature: Signature, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the canonical value of each parameter that is given or has a default, in order."""
    values: dict[str, Any] = {}
    for parameter in signature.parameters:
        name = parameter.name
        if name in given:
            argument = _nested(given[name]) if parameter.nested else given[name]
            values[name] = parameter.convert(argument, name)
        elif parameter.default is REQUIRED:
            raise InputError(f"needs the parameter {name}, as in {signature.example}")
        elif parameter.default is not None:
            values[name] = parameter.default
    return values


def _declared(call: Call) -> Distribution:
    form = FORMS[call.name]
    given = arguments_of(call, form)
    values = canonical_arguments(form, given)
    if form.settle:
        form.settle(values)
    if form.same_as:
        return _declared(Call(form.same_as, (), given))
    distribution = Distribution(
        form.name,
        tuple(values.items()),
        warning=size_warning(call, form),
        typed_zone=zone_name(given["timezone"]) if "timezone" in given else "",
    )
    distribution.check()
    return distribution


def _scipy_family(call: Call) -> Distribution:
    def number(value: Literal, name: str) -> object:
        if isinstance(value, tuple):
            return reals(value, name)
        real = bound(value, name)
        whole = isinstance(value, int | Decimal) and real.is_integer()
        return int(real) if whole and abs(real) <= 2**53 else real

    return Distribution(
        re.sub(r"^scipy(\.stats)+\.", SCIPY, call.name),
        tuple((key, number(value, key)) for key, value in call.named.items()),
        tuple(number(value, "each parameter") for value in call.positional),
    )
