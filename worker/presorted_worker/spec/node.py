"""What distributions and expressions share: each is a frozen tree, stored as canonical text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from presorted_worker.spec.errors import InputError, shortened
from presorted_worker.spec.forms.form import Signature
from presorted_worker.spec.parser import MAX_TEXT, quote
from presorted_worker.spec.shorthand import short_count, short_list, short_number
from presorted_worker.spec.tokens import briefly

if TYPE_CHECKING:
    from presorted_worker.spec.distribution import Distribution

MAX_FORMS = 200  # in one distribution or column
LINE = 120  # characters of a form that a report shows

Writer: TypeAlias = Callable[[object], str]


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A `Distribution` or an `Expression`, with its arguments, which may be nodes in turn.

    `str` gives text that parses back to an equal value.
    """

    name: str
    named: tuple[tuple[str, Any], ...]
    warning: str = field(default="", kw_only=True)  # for a user who may have meant something else
    max_depth: ClassVar[int]

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.named)

    @cached_property
    def children(self) -> tuple["Node", ...]:
        """Return the nodes among its own arguments."""
        lists = (value if isinstance(value, tuple) else (value,) for _, value in self.named)
        return tuple(item for items in lists for item in items if isinstance(item, Node))

    def walk(self) -> Iterator["Node"]:
        """Yield this node, and every one inside it."""
        yield self
        for child in self.children:
            yield from child.walk()

    def distributions(self) -> Iterator["Distribution"]:
        """Yield the nodes of `walk` that are distributions."""
        for child in self.children:
            yield from child.distributions()

    def with_children(self, function: Callable[["Node"], "Node"]) -> Self:
        """Return this node with `function` of each child in its place, checked again."""
        if not self.children:
            return self

        def mapped(value: object) -> object:
            if isinstance(value, tuple):
                return tuple(map(mapped, value))
            return function(value) if isinstance(value, Node) else value

        node = replace(self, named=tuple((key, mapped(value)) for key, value in self.named))
        try:
            node.check()
        except InputError as error:
            raise InputError(f"{shortened(self.name)}: {error}") from None
        return node

    def map(self, function: Callable[["Distribution"], "Distribution"]) -> Self:
        """Return the tree with each distribution replaced by `function` of it, leaves first."""
        return self.with_children(lambda child: child.map(function))

    @cached_property
    def depth(self) -> int:
        return 1 + max((child.depth for child in self.children), default=0)

    @property
    def form_count(self) -> int:
        """Return the count of the draws that it writes out, which `MAX_FORMS` limits."""
        raise NotImplementedError

    @property
    def level(self) -> int:
        """Return the lowest level of a worker that can parse and build it."""
        raise NotImplementedError

    def _level_of_arguments(self, signature: Signature) -> int:
        """Return the highest level among the parameters that it gives, and among its children."""
        given = self.parameters
        levels = [each.level for each in signature.parameters if each.name in given]
        levels += [child.level for child in self.children]
        return max(levels, default=1)

    def check(self) -> None:
        """Raise `InputError` if the tree is too large."""
        if self.depth > self.max_depth:
            raise InputError(f"it may nest at most {self.max_depth} deep")
        if self.form_count > MAX_FORMS:
            raise InputError(f"it may hold at most {MAX_FORMS} forms")
        if len(self._text) > MAX_TEXT:
            raise InputError(f"written out in full, it is longer than {MAX_TEXT:,} characters")

    @cached_property
    def needs_file(self) -> bool:
        """Say whether some form still names a user's file, which only a client may read."""
        return any(each.form.needs_file for each in self.distributions())

    @cached_property
    def uses_scipy(self) -> bool:
        return any(each.is_scipy_family for each in self.distributions())

    @cached_property
    def placeholders(self) -> tuple[str, ...]:
        """Return what a schedule has yet to fill in anywhere in the tree, such as "date-1"."""
        names = (name for each in self.distributions() for name in each.own_placeholders)
        return tuple(dict.fromkeys(names))

    @property
    def has_fields(self) -> bool:
        """Say whether braces in its own text are fields, and so do not reach the values."""
        return False

    def filled(self, value_of: Callable[[str], str], timezone: str = "UTC") -> Self:
        """Return the tree with `value_of(name)`, an ISO date or time, in place of each placeholder.

        A form that holds one takes `timezone`, unless it has its own.
        """
        return self.map(lambda each: each.with_own_filled(value_of, timezone))

    def check_filled(self) -> None:
        if self.placeholders:
            raise InputError(
                f"only a schedule fills in {{{self.placeholders[0]}}}; "
                "give a date, or add this job as a schedule"
            )

    def check_complete(self) -> None:
        """Raise `InputError` unless a worker has all that it needs to draw from it."""
        if self.needs_file:
            raise InputError(
                "lookup and empirical must be read on the client; workers open no user files"
            )

    @cached_property
    def _text(self) -> str:
        return self._written(literal_text)

    def _written(self, write: Writer) -> str:
        """Return its text, in which `write` spells each argument."""
        raise NotImplementedError

    @cached_property
    def shorthand(self) -> str:
        """Return its text as briefly as it could be typed. It is for people, and is never stored.

        It parses back to an equal value, unless a long seed or a coded list is left out.
        """
        return self._written(short_text)

    def brief(self, limit: int = LINE) -> str:
        """Return its shorthand in at most `limit` characters. Long lists may be counted."""
        return briefly(self.shorthand, limit)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.brief()}>"

    def __str__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        # By text, because choice([1]) and choice([1.0]) make different columns.
        return isinstance(other, Node) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take only the fields and the stored text from a pickle of release 1.2 or earlier."""
        trusted = {"_text", *(each.name for each in fields(self))}
        vars(self).update({name: state[name] for name in trusted & state.keys()})


@dataclass(frozen=True)
class Constants:
    """An argument that lists constants. It may hold thousands, so they are data, and not nodes."""

    values: Sequence[Any]

    def __repr__(self) -> str:
        return briefly(self)

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        if set(map(type, self.values)) <= {int, float}:  # Python writes these alike, and sooner.
            return repr(list(self.values))
        return f"[{', '.join(map(constant_text, self.values))}]"


def constant_text(value: object) -> str:
    """Return a number, a text, a truth value or null as an expression writes it."""
    if isinstance(value, str):
        return quote(value)
    return "null" if value is None else repr(value).lower()


def literal_text(value: object) -> str:
    """Return an argument as canonical text writes it."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(literal_text, value))}]"
    if isinstance(value, str):
        return quote(value)
    return str(value) if isinstance(value, Node | Constants) else repr(value).lower()


def short_text(value: object) -> str:
    """Return an argument as shorthand writes it."""
    if isinstance(value, Node):
        return value.shorthand
    if isinstance(value, tuple):
        if any(isinstance(item, Node) for item in value):
            return f"[{', '.join(map(short_text, value))}]"
        are_floats = all(isinstance(item, float) for item in value)
        return short_list([*map(short_number if are_floats else literal_text, value)])
    if type(value) is int:
        return short_count(value)
    return short_number(value) if type(value) is float else literal_text(value)
