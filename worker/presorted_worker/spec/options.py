"""The one declaration of a job's options, which the command line and batch files follow."""

from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, auto
from typing import Any


class Kind(Enum):
    """What a user writes for an option."""

    COUNT = auto()
    SEED = auto()
    DISTRIBUTION = auto()
    TEXT = auto()
    FLAG = auto()
    COLUMNS = auto()  # a name and a form for each
    TABLE = auto()  # a file of rows, or in Python a table in memory
    BOUNDS = auto()  # a low and a high value of the key
    RANKS = auto()
    SHARD = auto()  # Python has no such argument, since ranks say the same.


@dataclass(frozen=True)
class Option:
    """A field of a job that users may set, with what its help says."""

    name: str
    kind: Kind
    help: str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    default: object = None  # MISSING where the field has none


def option(
    kind: Kind,
    help: str,
    *,
    metavar: str | None = None,
    choices: tuple[str, ...] = (),
    default: object = MISSING,
) -> Any:
    """Return a field of a dataclass that users may set."""
    return field(default=default, metadata={"option": (kind, help, metavar, choices, default)})


def options_of(owner: Any) -> tuple[Option, ...]:
    """Return the options among the fields of a dataclass."""
    return tuple(
        Option(each.name, *each.metadata["option"]) for each in fields(owner) if each.metadata
    )
