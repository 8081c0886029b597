"""A batch file may define names, which the parser puts in place wherever they are used."""

from dataclasses import dataclass
from typing import TypeAlias

from presorted_worker.spec.constants import Number
from presorted_worker.spec.errors import InputError


@dataclass(frozen=True, eq=False)
class Definition:
    """A definition is a name that stands for a number, or for text that is parsed in its place."""

    name: str
    place: int  # It may use only the definitions whose place is lower.
    text: str
    number: Number | None = None
    seed: int | None = None  # The seed of each `per` in it follows from this and the name.
    fault: InputError | None = None


Definitions: TypeAlias = tuple[Definition, ...]


class BrokenDefinition(Exception):
    """A text uses a definition that has a mistake, so the text itself is not to blame."""

    def __init__(self, fault: InputError) -> None:
        self.fault = fault
