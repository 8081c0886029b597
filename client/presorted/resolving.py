"""The resolving of the distribution, columns and seed that a user gave into what workers get.

The numerical layers are imported only for a distribution that needs them.
"""

import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from presorted.installation import is_light, require_full
from presorted.job_warnings import columns_in, log_warning
from presorted_worker.spec.columns import (
    MAX_FORMS_TEXT,
    Column,
    check_column,
    naming,
    within_limits,
)
from presorted_worker.spec.counts_and_seeds import draw_seed
from presorted_worker.spec.distribution import (
    SCIPY,
    Distribution,
    UnknownForm,
    from_call,
    parse_distribution,
)
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.expressions.checking import typed
from presorted_worker.spec.expressions.parsing import (
    Tree,
    as_stored,
    parse_column,
    unknown_name,
    words_in,
)
from presorted_worker.spec.expressions.terms import type_of_form
from presorted_worker.spec.expressions.tree import Lookup, means_something
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.hints import FORM_HINTS, SCIPY_HINTS, hinting_at_quotes, misspelt
from presorted_worker.spec.node import Node
from presorted_worker.spec.parser import parse_call
from presorted_worker.spec.tokens import BrokenDefinition, Definitions

Complete = Callable[[str, Node], Node]


def completed(parsed: Tree, folder: Path | None = None) -> Tree:
    """Return parsed text as workers will read it, with its files read and SciPy's names in place.

    Any warnings about the text are given here.
    """
    for warning in dict.fromkeys(node.warning for node in parsed.walk() if node.warning):
        log_warning(warning)
    if parsed.needs_file and not isinstance(parsed, Distribution):
        parsed = _resolve_lookups(parsed, folder or Path())
    if parsed.needs_file or parsed.uses_scipy:
        parsed = parsed.map(lambda node: _resolve_node(node, folder or Path()))
    return as_stored(parsed)


def resolve_distribution(given: object, folder: Path | None = None) -> Distribution:
    """Return the distribution as workers get it. A file that it names is relative to `folder`."""
    if isinstance(given, Distribution):
        return given
    if not isinstance(given, str):
        if _is_data(given):
            require_full("data given as a distribution")
            from presorted.inputs.data.empirical import read_array

            return read_array(given)
        if _is_from_scipy(given):
            given = _scipy_text(given)
    return completed(parse_key(given), folder)


def parse_key(given: object, definitions: Definitions = ()) -> Distribution:
    try:
        if definitions and isinstance(given, str):
            return _parse_defined_key(given, definitions)
        return parse_distribution(given)
    except UnknownForm as error:
        raise _scipy_hint(error, str(given)) or error from None


@lru_cache(maxsize=64)
def _parse_defined_key(text: str, definitions: Definitions) -> Distribution:
    with _blaming_unknown_words(text, (), definitions), hinting_at_quotes(text):
        return from_call(parse_call(text, definitions))


def unknown_word(word: str, columns: Collection[str], defined: Collection[str]) -> InputError:
    """Explain a bare name that means nothing where it stands, in a file that has definitions."""
    if word in defined:
        return InputError(f"a definition may use only earlier ones, and {quoted(word)} is not")
    hint = "it is no definition, column or form here, and text takes quotes of its own"
    return misspelt("name", word, [*defined, *columns, *FORMS], hint)


@contextmanager
def _blaming_unknown_words(
    text: str, columns: Collection[str], definitions: Definitions
) -> Iterator[None]:
    """Blame an error on a name that means nothing, such as a slip for a definition's."""
    try:
        yield
    except InputError:
        if not definitions:
            raise
        names = [each.name for each in definitions]
        words: frozenset[str] = frozenset()
        with suppress(InputError, BrokenDefinition):
            words = words_in(text, definitions)
        for word in sorted(words.difference(columns)):
            if not means_something(word):
                raise unknown_word(word, columns, names) from None
        raise


def _is_data(given: object) -> bool:
    if hasattr(given, "__arrow_c_stream__"):  # a stream need not know its length
        return True
    arrays = ("__array__", "__arrow_c_array__")
    listed = isinstance(given, Sequence) or any(hasattr(given, name) for name in arrays)
    return listed and isinstance(given, Sized) and not isinstance(given, str | bytes | bytearray)


def _is_from_scipy(given: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(given).__mro__)


def _literal(value: object) -> str:
    import numpy as np

    try:
        numbers = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"SciPy's parameters must be numbers, not {quoted(value)}") from None
    return repr(numbers.tolist())


def _scipy_text(given: Any) -> str:
    """Return the text for a value such as `scipy.stats.t(3, scale=2)`.

    Only its name and its numbers are taken.
    """
    family = getattr(given, "dist", given)
    stats = sys.modules["scipy.stats"]
    name = str(getattr(family, "name", ""))
    if type(getattr(stats, name, None)) is not type(family):
        raise InputError(
            f"SciPy's {type(family).__name__} is not one of its named families; give a frozen one "
            'such as scipy.stats.norm(0, 1), or text such as "truncate(normal(0, 1), low=2)"'
        )
    arguments = [_literal(value) for value in getattr(given, "args", ())]
    arguments += [f"{key}={_literal(value)}" for key, value in getattr(given, "kwds", {}).items()]
    return f"{SCIPY}{name}({', '.join(arguments)})"


def _scipy_hint(error: UnknownForm, text: str) -> InputError | None:
    if is_light():
        return None
    from presorted_worker.distributions.scipy_stats.any_family import FAMILIES

    if error.name not in FAMILIES or error.name in FORM_HINTS:
        return None
    typed = shortened("".join(text.strip().splitlines()), 80)
    meant = SCIPY + (typed if typed.lower().startswith(error.name) else error.name)
    return InputError(f"unknown distribution {error.name!r}; did you mean {meant}?")


def _resolve_lookups(node: Node, folder: Path) -> Node:
    """Return the tree with a `case` in place of each `lookup`, the inner ones first."""
    if not node.needs_file or isinstance(node, Distribution):
        return node
    node = node.with_children(lambda child: _resolve_lookups(child, folder))
    if not isinstance(node, Lookup):
        return node
    require_full(node.name)
    from presorted.inputs.data.lookup import read_lookup

    return read_lookup(node, folder)


def _resolve_node(node: Distribution, folder: Path) -> Distribution:
    if node.form.needs_file:
        require_full(node.name)
        from presorted.inputs.data.empirical import read_empirical

        return read_empirical(node, folder)
    if node.is_scipy_family:
        require_full(shortened(node.name))  # A job's record names each parameter as SciPy does.
        return _name_family(node)
    return node


def _name_family(node: Distribution) -> Distribution:
    from presorted_worker.distributions.scipy_stats.any_family import FAMILIES, name_parameters

    name = node.name.removeprefix(SCIPY)
    if name in FORMS and name not in FAMILIES:
        raise InputError(f"{name} is not SciPy's name; write {FORMS[name].example}, with no prefix")
    if name not in FAMILIES:
        families = [SCIPY + each for each in FAMILIES]
        raise misspelt("distribution", node.name, families, "it is no family of scipy.stats")
    try:
        return name_parameters(node)
    except InputError as error:
        if name in SCIPY_HINTS:
            raise InputError(f"{error}. {SCIPY_HINTS[name]}") from None
        raise


def resolve_columns(
    given: object,
    key: object,
    complete: Complete = lambda _, parsed: completed(parsed),
    definitions: Definitions = (),
    known: Collection[str] = (),
) -> tuple[Column, ...]:
    """Return the columns of a mapping from names to forms or expressions.

    `complete` does for a column's name and its parsed text what `completed` does. Any column may
    use the `known` names, which are those of a real table.
    """
    if isinstance(given, tuple) and all(isinstance(each, Column) for each in given):
        return given
    if not isinstance(given, Mapping):
        raise InputError(
            f'with_columns must be a dict such as {{"size": "normal"}}, not {quoted(given)}'
        )
    resolver = _ColumnResolver(check_column(key), given, complete, definitions, known)
    return within_limits(map(resolver.column, given))


class _ColumnResolver:
    """A resolver for the columns of one table, which must be asked for in order."""

    def __init__(
        self,
        key: str,
        given: Mapping[str, object],
        complete: Complete,
        definitions: Definitions,
        known: Collection[str] = (),
    ) -> None:
        self._given = given
        self._complete = complete
        self._definitions = definitions
        # These two are sets that keep their order.
        self._earlier = dict.fromkeys([key, *known])
        self._names = dict.fromkeys([key, *known, *given])

    def column(self, name: str) -> Column:
        value = self._given[name]
        if isinstance(value, int | float):
            value = str(value)
        try:
            with naming(check_column(name)):
                if isinstance(value, str):
                    form = self._complete(name, self._parse(value))
                elif isinstance(value, Node):
                    form = value
                else:
                    form = resolve_distribution(value)
        finally:
            self._earlier[name] = None
        return Column(name, form)

    def _parse(self, text: str) -> Node:
        with _blaming_unknown_words(text, self._names, self._definitions):
            try:
                return parse_column(text, self._earlier, self._definitions)
            except UnknownForm as error:
                hint = None if error.bare in self._given else _scipy_hint(error, text)
                raise hint or unknown_name(error, self._earlier, self._given) from None


def column_faults(
    given: Mapping[str, object],
    key: object,
    distribution: Distribution | None,
    complete: Complete,
    definitions: Definitions,
) -> Iterator[tuple[str, InputError | BrokenDefinition]]:
    """Yield the name and the fault of each bad column, up to the limits of a table.

    The types of a column are not checked if it names a bad one, or a key whose law is None.
    """
    resolver = _ColumnResolver(str(key), given, complete, definitions)
    characters = 0
    types = {} if distribution is None else {str(key): type_of_form(distribution)}
    unchecked = {str(key)} - types.keys()
    for name in given:
        unchecked.add(name)
        try:
            form = resolver.column(name).form
            characters += len(str(form))
            if characters > MAX_FORMS_TEXT:
                return
            if distribution is not None and unchecked.isdisjoint(columns_in(form) - {name}):
                with naming(name):
                    types[name] = typed(form, name, 0, types).type
                unchecked.remove(name)
        except (InputError, BrokenDefinition) as error:
            yield name, error


def resolve_seed(given: object) -> object:
    """Return the seed to check and record. Draw one if none is given, or a source of NumPy's is."""
    if random := sys.modules.get("numpy.random"):
        if isinstance(given, random.Generator):
            return int(given.integers(2**63))
        if isinstance(given, random.SeedSequence):
            return int(given.generate_state(1, "uint64")[0]) >> 1
    return draw_seed() if given is None else given
