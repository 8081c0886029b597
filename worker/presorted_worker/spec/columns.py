"""The columns beside a table's key, and the checks of their names and limits."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, escaped, quoted
from presorted_worker.spec.expressions.checking import typed, with_needed_digits
from presorted_worker.spec.expressions.key_rows import held_bytes, nesting_of
from presorted_worker.spec.expressions.parsing import parse_stored_column
from presorted_worker.spec.expressions.terms import Term, Type, type_of_form
from presorted_worker.spec.expressions.tree import SEEDED, ColumnName, Expression
from presorted_worker.spec.forms.form import NUMBER
from presorted_worker.spec.node import Node

MAX_NAME = 200  # characters
MAX_COLUMNS = 1000  # the key included
MAX_ROW_BYTES = 2**20  # at the greatest width of every column
MAX_FORMS_TEXT = 2_000_000  # characters in all forms together; every footer holds them

KEY_BYTES = 8

_UNSEEN = ("Zs", "Zl", "Zp", "Cf")  # Unicode's categories of spaces, breaks and format characters
_NO_BREAKS = str.maketrans("", "", "\t\n\v\f\r\x85")  # the control characters that are white space


def is_column_name(name: str) -> bool:
    """Say whether a column may have this name.

    Beside what is printable, it may hold white space and format characters, as real headers do:
    line breaks, tabs, no-break spaces, soft hyphens and marks of direction.
    """
    if len(name) > MAX_NAME:
        return False
    shown = "".join(each for each in name if unicodedata.category(each) not in _UNSEEN)
    shown = shown.translate(_NO_BREAKS)
    return bool(shown) and shown.isprintable()


def check_column(name: object) -> str:
    if isinstance(name, str) and is_column_name(name):
        return name
    raise InputError(
        f"column must be 1 to {MAX_NAME} characters, not blank and with no control characters "
        f"but tabs and line breaks, not {quoted(name)}"
    )


@contextmanager
def naming(column: str) -> Iterator[None]:
    """Say which column an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"column {quoted(column)}: {error}") from None


def _sorts(node: Node) -> bool:
    return isinstance(node, Distribution) and node.sampler == "sorted_in_runs"


@dataclass(frozen=True)
class Column:
    """A column beside the key."""

    name: str
    form: Node  # a distribution, or an expression

    def __post_init__(self) -> None:
        check_column(self.name)
        with naming(self.name):
            self.form.check_complete()
            if any(node.unique for node in self.form.distributions()):
                raise InputError(
                    "only the key can be unique; sequence() numbers the rows, "
                    "and permutation(sequence, 1e9) gives unique ids in no order"
                )
            if any(_sorts(node) for child in self.form.children for node in child.walk()):
                raise InputError(
                    "sorted must stand outermost, and cannot be hidden; "
                    "give it a column of its own, which later columns may name"
                )
            if self.stated_bytes > MAX_ROW_BYTES:
                raise InputError(f"a row may hold at most {MAX_ROW_BYTES:,} bytes")

    def __setstate__(self, state: dict[str, object]) -> None:
        """Parse the stored text again, from a pickle of release 1.1 or 1.2."""
        vars(self).update(name=state["name"], form=parse_stored_column(str(state["form"])))

    def __repr__(self) -> str:
        return f"{escaped(self.name)} = {self.form.brief()}"

    @property
    def is_expression(self) -> bool:
        """Say whether it is anything but one form."""
        return isinstance(self.form, Expression)

    @property
    def is_hidden(self) -> bool:
        return self.form.name == "hidden"

    @property
    def stated_bytes(self) -> int:
        """Return the greatest width of a form. An expression counts as a number, until typed."""
        width = self.form.width if isinstance(self.form, Distribution) else NUMBER
        return width.greatest

    @property
    def is_sorted(self) -> bool:
        """Say whether it follows the table's order within each run of equal keys."""
        return _sorts(self.form)

    @cached_property
    def _named_columns(self) -> list[str]:
        return [node.column for node in self.form.walk() if isinstance(node, ColumnName)]

    @cached_property
    def _takes_seed(self) -> bool:
        return any(
            each.name in SEEDED and "seed" not in each.parameters for each in self.form.walk()
        )

    def term(self, seed: int, types: Mapping[str, Type]) -> Term:
        """Return its term, given the types of the key and of the columns before it.

        The last one is kept with all that it depends on, since the nights of a schedule share their
        columns, and long lists are slow to check.
        """
        key_type = next(iter(types.values()))
        basis = seed if self._takes_seed else None, key_type, *map(types.get, self._named_columns)
        last: tuple[object, Term] | None = vars(self).get("_last_term")
        if last is None or last[0] != basis:
            last = vars(self)["_last_term"] = basis, typed(self.form, self.name, seed, types)
        return last[1]


def sorted_column(columns: Iterable[Column]) -> str | None:
    """Return the name of the column that sorts rows of equal keys, if there is one."""
    names = [column.name for column in columns if column.is_sorted]
    if len(names) > 1:
        raise InputError(
            f"the columns {quoted(names[0])} and {quoted(names[1])} are both sorted, and a table "
            "can have only one such beside its key; take sorted off one of them"
        )
    return names[0] if names else None


def check_names(key: str, names: Iterable[str]) -> None:
    """Refuse a name that is given twice.

    Many readers cannot tell names apart by the case of their letters.
    """
    seen = {key.casefold(): key}
    for name in names:
        check_column(name)
        earlier = seen.get(name.casefold())
        if earlier is not None:
            case = "" if earlier == name else f" (as {quoted(earlier)}: letter case does not count)"
            whose = "is the key's name too" if earlier == key else "is given twice"
            raise InputError(f"the column {quoted(name)} {whose}{case}")
        seen[name.casefold()] = name


def _check_row_bytes(row_bytes: int) -> None:
    if row_bytes > MAX_ROW_BYTES:
        raise InputError(
            f"with it a row may hold {row_bytes:,} bytes; the limit is {MAX_ROW_BYTES:,}"
        )


def within_limits(columns: Iterable[Column]) -> tuple[Column, ...]:
    """Collect the columns, and stop at the first that takes the table past a limit.

    Given a generator, no time goes into parsing the columns after that one.
    """
    collected: list[Column] = []
    row_bytes = KEY_BYTES
    characters = 0
    for column in columns:
        collected.append(column)
        row_bytes += column.stated_bytes
        characters += len(str(column.form))
        with naming(column.name):
            if len(collected) == MAX_COLUMNS:
                raise InputError(f"a table may have at most {MAX_COLUMNS:,} columns")
            _check_row_bytes(row_bytes)
            if characters > MAX_FORMS_TEXT:
                raise InputError(f"with it the forms are longer than {MAX_FORMS_TEXT:,} characters")
    return tuple(collected)


def column_terms(
    key: str, distribution: Distribution, columns: Sequence[Column], seed: int
) -> dict[str, Term]:
    """Check the names, types and limits of a table's columns, and return the term of each."""
    check_names(key, (column.name for column in within_limits(columns)))
    sorted_column(columns)  # It refuses a second one.
    if not columns:
        return {}
    types = {key: type_of_form(distribution)}
    terms = {}
    nestings: dict[str, int] = {}
    row_bytes = KEY_BYTES
    for column in columns:
        with naming(column.name):
            term = column.term(seed, types)
            nestings[column.name] = nesting_of(term, nestings)
            row_bytes += held_bytes(term)
            _check_row_bytes(row_bytes)
        terms[column.name] = term
        types[column.name] = term.type
    return terms


_settled_forms: WeakKeyDictionary[Term, Node] = WeakKeyDictionary()


def settled_columns(columns: Sequence[Column], terms: Mapping[str, Term]) -> tuple[Column, ...]:
    """Return the columns with just those digits of long numbers that their values depend on."""
    stored = []
    for column in columns:
        term = terms[column.name]
        if term not in _settled_forms:
            _settled_forms[term] = with_needed_digits(column.form, term)
        form = _settled_forms[term]
        stored.append(column if form == column.form else Column(column.name, form))
    return tuple(stored)
