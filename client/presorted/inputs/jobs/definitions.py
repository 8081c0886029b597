"""The definitions of a batch file, and the values of the fields that use them."""

import json
import os
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

from presorted.inputs.files.text import LineError, is_undecoded, trim
from presorted.inputs.jobs.formats import Numeral
from presorted.resolving import unknown_word
from presorted_worker.spec import constants
from presorted_worker.spec.counts_and_seeds import parse_count
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expressions.parsing import parse_definition, words_in
from presorted_worker.spec.expressions.tree import SEEDED, means_something, with_seeds
from presorted_worker.spec.hints import bare_date, hinting_at_quotes
from presorted_worker.spec.options import Kind
from presorted_worker.spec.parser import MAX_ITEMS, TABLE, Call, parse_exactly, quote
from presorted_worker.spec.rates import is_rate_unit, split_rate
from presorted_worker.spec.times import SECOND, format_duration, parse_duration
from presorted_worker.spec.tokens import BrokenDefinition, Definition, Definitions

MAX_DEFINITIONS = 1000
# These two limit all definitions together, once they are written out in full.
MAX_CHARACTERS = 500_000
MAX_NODES = 10_000  # names, constants, operators and calls

_NAME = re.compile(r"[^\W\d]\w*")
_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.+Z-]+)?")
_SEPARATORS = {Kind.BOUNDS: "..", Kind.RANKS: ":", Kind.SHARD: "/"}


class UnknownName(InputError):
    """A word in a definition that is no column in its file. It is harmless until a job uses it."""


def _without_numpy(value: Any) -> Any:
    """Return a scalar or an array of NumPy's as Python's own value, and any other as it is."""
    numpy = sys.modules.get("numpy")
    if numpy is None or not isinstance(value, numpy.generic | numpy.ndarray):
        return value
    if value.ndim:
        return list(value[: MAX_ITEMS + 1])
    if value.dtype.kind == "f":
        return Decimal(str(value))  # As a float64, the float32 0.1 would gain digits.
    if value.dtype.kind in "mM" and numpy.datetime_data(value.dtype)[0] == "ns":
        value = value.astype(f"{value.dtype.kind}8[us]")  # Python's times have no nanoseconds.
    return value.item()


def _text_of(value: Any, depth: int = 0) -> str:
    """Write a value of TOML or Python for the parser. Only in a list is a string plain text."""
    value = _without_numpy(value)
    if isinstance(value, list | tuple | range) and depth < 2:
        items = value[: MAX_ITEMS + 1]  # These are enough for the parser to refuse it.
        return f"[{', '.join(_text_of(item, depth + 1) for item in items)}]"
    if isinstance(value, date):
        return quote(value.isoformat())
    if isinstance(value, timedelta):
        return quote(format_duration(value // timedelta(microseconds=1)))
    if isinstance(value, os.PathLike):  # Text would be relative to the file of jobs.
        return quote(str(Path(value).absolute()))
    if isinstance(value, float | Decimal | Fraction):
        if value != value:
            raise InputError("it must be a number, and not NaN")
        return str(value)
    if isinstance(value, Numeral):
        return value.replace("_", "")
    if isinstance(value, int):
        return json.dumps(value)
    if not isinstance(value, str):
        raise InputError("it must be a number, a date, a list, or an expression in quotes")
    if is_undecoded(value):
        raise InputError("it is not UTF-8; give --encoding, such as cp1252")
    if depth:
        return quote(value)
    return _expression(trim(value))


def _expression(text: str) -> str:
    """Rewrite a time, a length of time or a count such as 2.5M. All else is an expression."""
    if _TIME.fullmatch(text):
        return quote(text)
    with suppress(InputError):
        parse_duration(text, "it")
        return quote(text)
    if re.fullmatch(r"[\d.]++ ?m", text):
        raise InputError(f"{quoted(text)} reads two ways; write M for millions or min for minutes")
    if re.fullmatch(r"[\d.]++,[\d.,]++", text):
        raise InputError(f"write {quoted(text)} with no comma, and a point before any fraction")
    with suppress(InputError):
        return str(parse_count(text, "it"))
    return text


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError("a name is letters, digits and _, and starts with a letter")
    if means_something(name):
        raise InputError("that is the name of a form or a constant; choose another")
    if name == "seed":
        raise InputError("the file's seed must stand above [define], at the top of the file")


class DefinitionChecker:
    """A checker of one file's definitions, in order. A bad one is kept with its fault."""

    def __init__(self, names: Collection[str], columns: Collection[str], seed: int | None) -> None:
        """Take the names of all definitions, those of all jobs' columns, and the file's seed."""
        self.definitions: Definitions = ()
        self._names = names
        self._columns = columns
        self._seed = seed
        self._nodes = 0
        self._is_full = False
        self._lengths: dict[str, int] = {}  # Each is that of a text written out in full, at most.

    def faults(
        self, values: Mapping[str, Any], origins: Mapping[str, int | str]
    ) -> Iterator[InputError]:
        """Define each name, and yield the mistakes.

        The origin of a value is its line, or the name of the option that replaced it.
        """
        for place, (name, value) in enumerate(values.items()):
            definition = Definition(name, place, "", seed=self._seed)
            try:
                _check_name(name)
                definition = self._checked(replace(definition, text=_text_of(value)))
            except BrokenDefinition as broken:
                definition = replace(definition, fault=broken.fault)
            except InputError as error:
                origin = origins[name]
                if isinstance(origin, str):
                    fault = InputError(f"{origin} {name}: {error}")
                else:
                    fault = LineError(origin, f"definition {quoted(name)}: {error}")
                definition = replace(definition, fault=fault)
                if isinstance(origin, str) or not isinstance(error, UnknownName):
                    yield fault
            self.definitions += (definition,)

    def _checked(self, definition: Definition) -> Definition:
        text = definition.text
        earlier = self.definitions
        if self._is_full and (fault := earlier[-1].fault):
            raise BrokenDefinition(fault)
        if error := bare_date(text):
            raise error
        sound = {each.name for each in earlier if not each.fault}
        used = (word for word in _NAME.findall(text) if word in sound)
        length = len(text) + sum(self._lengths[word] for word in used)
        self._count(definition.name, length)
        value = parse_exactly(text, earlier)
        if isinstance(value, int | Decimal | Fraction) and not isinstance(value, bool):
            self._lengths[definition.name] = 0
            return replace(definition, number=constants.whole_as_integer(value))
        self._check_words(text)
        if isinstance(value, Call) and value.name != TABLE:
            tree = parse_definition(text, earlier)
            self._count(definition.name, max(length, len(str(tree))), len(list(tree.walk())))
            if self._seed is None and with_seeds(tree, 0, "") != tree:
                calls = (node for node in tree.walk() if node.name in SEEDED)
                name = next(node.name for node in calls if "seed" not in node.parameters)
                raise InputError(
                    f"{name} needs the file's seed, so that all jobs agree; "
                    "write seed = 1 at the top of the file"
                )
        return definition

    def _count(self, name: str, length: int, nodes: int = 0) -> None:
        """Add a definition's size to the totals, and refuse it if they pass a limit."""
        self._lengths[name] = length
        self._nodes += nodes
        if sum(self._lengths.values()) > MAX_CHARACTERS or self._nodes > MAX_NODES:
            self._is_full = True
            raise InputError(
                f"written out in full, the definitions pass {MAX_CHARACTERS:,} characters or "
                f"{MAX_NODES:,} names and operations; let columns build on each other instead"
            )

    def _check_words(self, text: str) -> None:
        for word in sorted(words_in(text, self.definitions)):
            if word not in self._columns and not means_something(word):
                raise UnknownName(unknown_word(word, self._columns, self._names))


def evaluate_field(field: str, kind: Kind, value: Any, definitions: Definitions) -> Any:
    """Return a count, or the ends of a slice, with the definitions in it worked out."""
    if not definitions or not (kind is Kind.COUNT or kind in _SEPARATORS):
        return value
    if isinstance(value, list | tuple):
        return [_constant(field, each, definitions) for each in value[:3]]
    if not isinstance(value, str):
        return value
    if kind is Kind.COUNT:
        count, unit = split_rate(value)
        rate = value.rpartition("/")[2].strip()
        if unit is None or any(_divides(each, rate) for each in definitions):
            return _constant(field, value, definitions)
        return f"{_constant(field, count, definitions)}/{unit}"
    separator = _SEPARATORS[kind]
    ends = value.split(separator if separator in value else None, 2)
    if len(ends) != 2 or (separator not in value and kind is not Kind.BOUNDS):
        return value
    return separator.join(str(_constant(field, end, definitions)) for end in ends)


def _divides(definition: Definition, word: str) -> bool:
    """Say whether the word after a count's slash is this definition, and not a rate's unit."""
    if definition.name != word:
        return False
    return definition.number is not None or not is_rate_unit(word.lower())


def _lengths_in(value: object) -> Iterator[tuple[str, int]]:
    """Yield each length of time among a call's operands, as text and in microseconds."""
    waiting = [value]  # A long sum is too deep for recursion.
    while waiting:
        operand = waiting.pop()
        if isinstance(operand, Call):
            waiting += operand.positional
        elif isinstance(operand, str):
            with suppress(InputError):
                yield operand, parse_duration(operand, "it")


def _constant(field: str, text: object, definitions: Definitions) -> object:
    """Work out text that holds a name. A count such as 10k, a time and a placeholder stay."""
    if not isinstance(text, str) or "{" in text or _TIME.fullmatch(text.strip()):
        return text
    with suppress(InputError):
        return parse_count(text, field)
    if not _NAME.search(text):
        return text
    try:
        with hinting_at_quotes(text):
            value = parse_exactly(text, definitions)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None
    if isinstance(value, str):
        return value
    if isinstance(value, Decimal) and value.is_infinite():
        return str(float(value))
    if isinstance(value, int | Decimal | Fraction) and not isinstance(value, bool):
        number = constants.whole_as_integer(value)
        return number if isinstance(number, int) else f"{constants.written(number):.17g}"
    for word in sorted(words_in(text, definitions)):
        if not means_something(word):
            names = [each.name for each in definitions]
            raise InputError(f"{field}: {unknown_word(word, (), names)}")
    if length := next(_lengths_in(value), None):
        written, microseconds = length
        raise InputError(
            f"{field}: {quoted(text)} holds the length {quote(written)}, and arithmetic here "
            f"takes only numbers; give that length in seconds, as {microseconds / SECOND:.15g}"
        )
    raise InputError(f"{field} must work out to a constant, and {quoted(text)} does not")
