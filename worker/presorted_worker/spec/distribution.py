"""A distribution is a frozen tree of forms, and it is stored as canonical text."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self, TypeGuard, TypeVar

from presorted_worker.spec.binding import arguments_of, size_warning
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.forms import FORMS, REQUIRED, Form
from presorted_worker.spec.forms.arguments import bound, reals
from presorted_worker.spec.forms.form import Trait, Width
from presorted_worker.spec.hints import FORM_HINTS, hinting_at_quotes, misspelt
from presorted_worker.spec.parser import MAX_TEXT, PRECEDENCE, Call, Literal, parse_call, quote
from presorted_worker.spec.times import fill, placeholders_in, zone_name

MAX_FORMS = 200  # in one distribution or column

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
SYNONYMS = {synonym: form.name for form in FORMS.values() for synonym in form.synonyms}

T = TypeVar("T")


class UnknownForm(InputError):
    """A name is no form. A layer that knows SciPy may be able to suggest a family."""

    def __init__(self, name: str, bare: str = "") -> None:
        if name in FORM_HINTS:
            super().__init__(f"unknown distribution {quoted(name)}; {FORM_HINTS[name]}")
        else:
            listing = "`presorted distributions` lists them"
            super().__init__(str(misspelt("distribution", name, FORMS, listing)))
        self.name = name
        self.bare = bare  # the name as it was typed, if no brackets followed it


@dataclass(frozen=True, eq=False)
class Distribution:
    """A distribution is a form with its arguments, which may be distributions in turn.

    Ask it how it behaves, and never test its name. `str` gives text that parses back to an equal
    value.
    """

    name: str
    named: tuple[tuple[str, Any], ...]
    positional: tuple[Any, ...] = ()  # only a SciPy family has any, until SciPy names them
    warning: str = ""  # what the client tells a user who may have meant something else
    typed_zone: str = ""  # for the client's warnings: the text may keep only the times in UTC
    max_depth: ClassVar[int] = 8

    @property
    def form(self) -> Form:
        return SCIPY_FORM if self.name.startswith(SCIPY) else FORMS[self.name]

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.named)

    @cached_property
    def children(self) -> tuple["Distribution", ...]:
        """Return the distributions among its own arguments."""
        lists = (value if isinstance(value, tuple) else (value,) for _, value in self.named)
        return tuple(item for items in lists for item in items if isinstance(item, Distribution))

    def walk(self) -> Iterator["Distribution"]:
        """This distribution, and every one inside it."""
        yield self
        for child in self.children:
            yield from child.walk()

    def with_children(self, function: Callable[["Distribution"], "Distribution"]) -> Self:
        """Return this node with `function` of each child in its place, checked again."""
        if not self.children:
            return self

        def mapped(value: object) -> object:
            if isinstance(value, tuple):
                return tuple(map(mapped, value))
            return function(value) if isinstance(value, Distribution) else value

        node = replace(self, named=tuple((key, mapped(value)) for key, value in self.named))
        with blaming(self.name):
            node.check()
        return node

    def map(self, function: Callable[["Distribution"], "Distribution"]) -> "Distribution":
        """Return the tree with each node replaced by `function` of it, leaves first."""
        return function(self.with_children(lambda child: child.map(function)))

    @cached_property
    def depth(self) -> int:
        return 1 + max((child.depth for child in self.children), default=0)

    @cached_property
    def form_count(self) -> int:
        return 1 + sum(child.form_count for child in self.children)

    def check(self) -> None:
        """Raise `InputError` if the arguments do not go together, or the tree is too large."""
        if self.form.check:
            self.form.check(self.parameters)
        if self.depth > self.max_depth:
            raise InputError(f"it may nest at most {self.max_depth} deep")
        if self.form_count > MAX_FORMS:
            raise InputError(f"it may hold at most {MAX_FORMS} forms")
        if len(self._text) > MAX_TEXT:
            raise InputError(f"written out in full, it is longer than {MAX_TEXT:,} characters")

    def _ask(self, trait: Trait[T]) -> T:
        return trait(self.parameters) if callable(trait) else trait

    @cached_property
    def type(self) -> str:
        """Return the name of its values' type, or "key" if that follows from the key's."""
        if self.form is SCIPY_FORM:  # Only a continuous family has a scale.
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
        return (min(self.points), max(self.points)) if self.points else self._ask(self.form.bounds)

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
        return all(node._ask(node.form.can_be_key) for node in self.walk())

    @property
    def is_drawn(self) -> bool:
        """Say whether it is a law of numbers or timestamps, from which each row is drawn."""
        return self.can_be_key and not self.form.from_row

    @property
    def always_sound(self) -> bool:
        """Say whether it can be sampled at any n, so that a client need not try its law."""
        return all(node._ask(node.form.always_sound) for node in self.walk())

    @cached_property
    def needs_file(self) -> bool:
        """Say whether some node still names a user's file, which only a client may read."""
        return any(node.form.needs_file for node in self.walk())

    @cached_property
    def uses_scipy(self) -> bool:
        return any(node.form is SCIPY_FORM for node in self.walk())

    @cached_property
    def level(self) -> int:
        """Return the lowest level of a worker that can parse and build it."""
        given = self.parameters
        return max(
            [
                self._ask(self.form.level),
                *(each.level for each in self.form.parameters if each.name in given),
                *(child.level for child in self.children),
            ]
        )

    def _templates(self) -> dict[str, str]:
        names = {each.name for each in self.form.parameters if each.template}
        return {key: value for key, value in self.named if key in names and isinstance(value, str)}

    @cached_property
    def placeholders(self) -> tuple[str, ...]:
        """Return what a schedule has yet to fill in, anywhere in the tree: "date-1", "at" and the
        like.
        """
        texts = (text for node in self.walk() for text in node._templates().values())
        return tuple(dict.fromkeys(name for text in texts for name in placeholders_in(text)))

    def filled(self, value_of: Callable[[str], str], timezone: str = "UTC") -> "Distribution":
        """Return the tree with `value_of(name)`, an ISO date or time, in place of each placeholder.

        A form that holds one takes `timezone`, unless it has its own.
        """

        def filled_node(node: Distribution) -> Distribution:
            if not node.placeholders:
                return node
            texts = {key: fill(text, value_of) for key, text in node._templates().items()}
            texts["timezone"] = node.parameters.get("timezone", timezone)
            return _parse(str(replace(node, named=tuple((node.parameters | texts).items()))))

        return self.map(filled_node)

    def check_filled(self) -> None:
        if self.placeholders:
            raise InputError(
                f"only a schedule fills in {{{self.placeholders[0]}}}; "
                "give a date, or add this job as a schedule"
            )

    def check_complete(self) -> None:
        """Raise `InputError` unless a worker has all that it needs to draw from it."""
        if self.needs_file:
            raise InputError("empirical must be read on the client; workers open no user files")

    def check_key(self, n: int) -> None:
        """Raise `InputError` unless it can be the sorted key of n rows."""
        self.check_complete()
        if not self.can_be_key:
            raise InputError(f"{self.brief()} cannot be the sorted key, only another column")
        if (keys := self.population) is not None and n > keys:
            raise InputError(f"cannot draw {n:,} unique integers from a range of {keys:,}")

    def __str__(self) -> str:
        return self._text

    def brief(self) -> str:
        return abridge(self._text)

    def __eq__(self, other: object) -> bool:
        # By text, because choice([1]) and choice([1.0]) make different columns.
        return isinstance(other, Distribution) and self._text == other._text

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take only the fields and the stored text from a pickle of release 1.2 or earlier."""
        trusted = {"_text", *(each.name for each in fields(self))}
        vars(self).update({name: state[name] for name in trusted & state.keys()})

    def __hash__(self) -> int:
        return hash(self._text)

    @cached_property
    def _text(self) -> str:
        arguments = [literal_text(value) for value in self.positional]
        arguments += [f"{key}={literal_text(value)}" for key, value in self.named]
        return f"{self.name}({', '.join(arguments)})"


def abridge(text: str) -> str:
    """Return a distribution's text, cut to fit a line."""
    return text if len(text) <= 120 else f"{text[:115]} ...)"


def literal_text(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(literal_text, value))}]"
    if isinstance(value, str):
        return quote(value)
    return str(value) if isinstance(value, Distribution) else repr(value).lower()


@contextmanager
def blaming(name: str) -> Iterator[None]:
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


def converted(form: Form, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the canonical value of each parameter that is given or has a default, in order."""
    values: dict[str, Any] = {}
    for parameter in form.parameters:
        name = parameter.name
        if name in given:
            argument = _nested(given[name]) if parameter.nested else given[name]
            values[name] = parameter.convert(argument, name)
        elif parameter.default is REQUIRED:
            raise InputError(f"needs the parameter {name}, as in {form.example}")
        elif parameter.default is not None:
            values[name] = parameter.default
    if form.settle:
        form.settle(values)
    return values


def _declared(call: Call) -> Distribution:
    form = FORMS[call.name]
    given = arguments_of(call, form)
    values = converted(form, given)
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
