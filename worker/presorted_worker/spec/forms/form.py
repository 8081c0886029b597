"""What declares a form: its parameters, its law, and how it behaves.

Every form, parameter and function states its level, which has no default. A job goes only to
workers of its highest level or above, so a new name needs one that no released worker has.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

T = TypeVar("T")

REQUIRED = object()

Arguments: TypeAlias = Mapping[str, Any]  # converted arguments by name; a form is a `Distribution`
Trait: TypeAlias = T | Callable[[Arguments], T]  # fixed, or worked out from the arguments


class Width(NamedTuple):
    """The bytes that a row takes.

    Default file sizes go by these, so a change would stop old jobs resuming.
    """

    typical: int  # in a file, roughly
    greatest: int  # in memory


NUMBER = Width(8, 8)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a form or a function."""

    name: str
    convert: Callable[[Any, str], Any]  # (argument, name) to its canonical value, or an InputError
    default: object = REQUIRED  # None: may be left out
    _: KW_ONLY
    nested: bool = False  # a call in the argument reaches `convert` as a `Distribution`
    level: int  # the lowest level of a worker that knows the parameter
    synonyms: tuple[str, ...] = ()  # other names that mean just the same
    # Other quantities that give it, as a rate gives a scale: (argument, name) to an argument.
    derived: Mapping[str, Callable[[Any, str], Any]] = field(default_factory=dict)
    template: bool = False  # its text may hold a schedule's placeholders
    has_fields: bool = False  # braces in its text are fields, which the other arguments fill
    size_in_numpy: bool = False  # NumPy's function of the same name has `size` in this place


@dataclass(frozen=True)
class Signature:
    """What a form and a function both declare: how to call it, and how it is listed."""

    name: str
    parameters: tuple[Parameter, ...]
    column: str  # the type of its values, for people
    example: str
    _: KW_ONLY
    hints: Mapping[str, str] = field(default_factory=dict)  # for parameters that it does not have


@dataclass(frozen=True, kw_only=True)
class Form(Signature):
    """The declaration of one kind of distribution.

    Its `law` is the dotted path, within the distributions layer, of a function that takes the
    distribution and n and returns a `Law`.
    """

    law: str = ""
    check: Callable[[Arguments], None] | None = None  # of the arguments together
    settle: Callable[[dict[str, Any]], None] | None = None  # makes them canonical together, first
    synonyms: tuple[str, ...] = ()  # other names that mean just the same
    same_as: str = ""  # the form that this one is short for
    level: Trait[int]  # the lowest level of a worker that can build it
    key_level: int = 1  # the same for a job that has it as the key, where that is higher
    can_be_key: Trait[bool] = True
    type: Trait[str] = ""  # the type of its values, such as "timestamp", where `column` is not it
    population: Trait[int | None] = None  # for draws without replacement, the count of keys
    points: Trait[tuple[Any, ...]] = ()  # all its values, if it lists them
    always_sound: Trait[bool] = False  # whatever `check` accepts can be sampled, at any n
    needs_file: bool = False  # the client replaces it with a form that holds the data
    bounds: Trait[tuple[float, float]] = (-math.inf, math.inf)  # as far as its arguments state them
    # As a column beside the key:
    sampler: Trait[str] = "drawn"  # a method of `Samplers` in the columns layer
    width: Trait[Width] = NUMBER
    null_share: Trait[float | None] = None
    from_row: bool = False  # its values are numbers made from the row's rank or key
