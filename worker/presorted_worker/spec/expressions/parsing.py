"""The reading of a column's text as a form, or else as an expression.

A text that is one form is read just as a key's distribution is, so it keeps the record and the
values that it had before columns could be expressions.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_05UP, Context, Decimal
from functools import lru_cache
from types import NoneType
from typing import Any, TypeVar

from presorted_worker.spec.binding import arguments_of
from presorted_worker.spec.constants import as_float
from presorted_worker.spec.distribution import (
    SCIPY,
    SYNONYMS,
    Distribution,
    UnknownForm,
    blaming,
    canonical_arguments,
    from_call,
    parse_distribution,
)
from presorted_worker.spec.errors import InputError, escaped, quoted, shortened
from presorted_worker.spec.expressions.functions import (
    EXPRESSION_LEVEL,
    FUNCTIONS,
    LOOKUP,
    NAMED,
    READING_OPTIONS,
    Function,
)
from presorted_worker.spec.expressions.terms import is_decimal
from presorted_worker.spec.expressions.tree import (
    COLUMN,
    SEEDED,
    ColumnName,
    Constant,
    Expression,
    FunctionCall,
    Ids,
    Lookup,
    means_something,
    with_seeds,
)
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.forms.arguments import MAX_MAGNITUDE, real, require, shown
from presorted_worker.spec.forms.beside_the_key import label_text
from presorted_worker.spec.forms.times import TIMEZONE
from presorted_worker.spec.formula import FUNCTION_SYNONYMS
from presorted_worker.spec.hints import (
    COLUMN_AS_PARAMETER,
    FORM_HINTS,
    SYNTAX_HINTS,
    bare_date,
    hinting_at_quotes,
    misspelt,
    per_pair,
)
from presorted_worker.spec.node import LINE, Constants, Node
from presorted_worker.spec.parser import (
    AGAIN,
    MAX_TEXT,
    RESERVED,
    TABLE,
    Call,
    Literal,
    parse_syntax,
    quote,
)
from presorted_worker.spec.templates import parse_template, without_names
from presorted_worker.spec.times import in_stored_units
from presorted_worker.spec.tokens import Definitions, bare_words, briefly

Tree = TypeVar("Tree", Distribution, Node)

# Rounded by this, a number still rounds to any decimal type as it did before.
_BEYOND_DECIMALS = Context(prec=80, rounding=ROUND_05UP)
_GAMMA_WARNING = (
    "gamma of a column is the gamma function; a draw of the gamma law takes only constants"
)


def parse_column(text: str, earlier: Collection[str], definitions: Definitions = ()) -> Node:
    """Parse what a user typed, which may name the `earlier` columns. The first is the key.

    An earlier column comes before a definition of the same name.
    """
    definitions = tuple(each for each in definitions if each.name not in earlier)
    key = next(iter(earlier))
    named = [word for word in words_in(text, definitions) if word in earlier]
    # The form `key` is the key, so a key of that name is no clash.
    clashes = sorted(word for word in named if means_something(word) and not word == key == "key")
    if not clashes:
        columns = frozenset(word for word in named if not means_something(word))
        return _parse(text, columns, definitions)
    word = clashes[0]
    ways = f"write {COLUMN}({quote(word)}) for the column, or "
    if word.lower() in RESERVED:
        other = "a constant"
        ways += "the constant's value"
    else:
        other = "a form"
        ways += f"{word}(...) for the form"
    with suppress(InputError):
        form = parse_distribution(text)
        if form.level < EXPRESSION_LEVEL:
            warning = f"{word} is both a column and {other}, and is read as {other}; {ways}"
            return replace(form, warning=warning)
    raise InputError(f"{word} is both a column and {other}; {ways}")


def parse_stored_column(text: object) -> Node:
    """Parse canonical text. Its forms all have brackets, so every bare name is a column's."""
    if not isinstance(text, str):
        raise InputError(f"a stored column must be text, not {quoted(text)}")
    return _parse(text, None)


def abridge(text: str, limit: int = LINE) -> str:
    """Return what `Node.brief` does, given the stored text of a distribution or a column."""
    try:
        return parse_stored_column(text).brief(limit)
    except InputError:  # A later release may have written it.
        return briefly(text, limit)


def as_stored(tree: Tree) -> Tree:
    """Return what a worker reads back from the tree's text, which alone says what a job means.

    Typed text can give a tree that its canonical text does not: `nullable(x=normal, share=0.5)` is
    the function, but is stored without its keywords, and then reads as the form. Constants that
    definitions bring together are folded, too. A form's text always reads back as that form.
    """
    if isinstance(tree, Distribution):
        return tree
    return with_typed_zones(parse_stored_column(str(tree)), tree)


def with_typed_zones(stored: Node, tree: Node) -> Node:
    """Give back to stored forms the zones that were typed in `tree`, which only warnings use."""
    zoned = {node: node for node in tree.distributions() if node.typed_zone}
    return stored.map(lambda node: zoned.get(node, node)) if zoned else stored


def parse_definition(text: str, definitions: Definitions) -> Node:
    """Parse a definition by itself, with any name that means nothing else as a column."""
    columns = frozenset(word for word in words_in(text, definitions) if not means_something(word))
    return _parse(text, columns, definitions)


@lru_cache(maxsize=64)
def words_in(text: str, definitions: Definitions) -> frozenset[str]:
    """Return the names that stand alone in `text`, once the definitions are in place."""
    if not definitions:
        return bare_words(text[:MAX_TEXT])  # A longer text is refused when it is parsed.
    with hinting_at_quotes(text):
        inside = frozenset(_bare_names(parse_syntax(text, definitions)))
    return inside | bare_words(text).difference(each.name for each in definitions)


def _bare_names(value: Literal) -> Iterator[str]:
    waiting = list(_calls_in(value))  # A long sum is too deep for recursion.
    while waiting:
        call = waiting.pop()
        if call.bare:
            yield call.bare
        if call.name != AGAIN:
            waiting += _calls_in((*call.positional, *call.named.values(), *call.fields.values()))


@lru_cache(maxsize=64)
def _parse(text: str, columns: frozenset[str] | None, definitions: Definitions = ()) -> Node:
    with hinting_at_quotes(text):
        tree = _Builder(columns).node(parse_syntax(text, definitions), 0)
    if isinstance(tree, Expression):
        if error := bare_date(text):
            raise error
        parse_syntax(str(tree))  # Written out in full, it must still be within the parser's limits.
        inner = (node for child in tree.children for node in child.walk())
        require(all(node.name != "hidden" for node in inner), "hidden must stand outermost")
    return tree


def _constant(value: object) -> Any:
    if isinstance(value, Decimal):
        number = as_float(value)
        if type(number) is float and abs(number) < MAX_MAGNITUDE:
            return number
        nearest = real(value, "a constant")
        return number if is_decimal(value) else nearest
    if isinstance(value, str):
        return value if value.isascii() else label_text(value, "text")
    if isinstance(value, tuple | Call):
        raise InputError(f"expected a constant, not {shown(value)}; to pick one, write choice(...)")
    return value


def _constants(values: tuple[Literal, ...]) -> Constants:
    needs_reading = set(map(type, values)) - {int, bool, NoneType}
    return Constants(tuple(map(_constant, values)) if needs_reading else values)


def _has_calls(values: tuple[Literal, ...]) -> bool:
    return not {Call, tuple}.isdisjoint(map(type, values))


def _cast_number(value: Decimal) -> Constant:
    """Return the constant of a cast, which may need many places of a number such as 1/3."""
    nearest = real(value, "a constant")
    is_within_decimals = 1e-40 < abs(nearest) < 1e40
    number = as_float(_BEYOND_DECIMALS.plus(value)) if is_within_decimals else nearest
    return Constant.of(number)


def _calls_in(value: Literal) -> Iterator[Call]:
    if isinstance(value, Call):
        yield value
    elif isinstance(value, tuple) and _has_calls(value):
        for item in value:
            yield from _calls_in(item)


class _Builder:
    """The maker of a column's tree from its parsed calls."""

    def __init__(self, columns: frozenset[str] | None) -> None:
        self._columns = columns  # the bare names that stand for columns, or None for all
        # The middle of a < x < b is met twice. Each call is kept, so that no other gets its id.
        self._built: dict[int, tuple[Node, Call]] = {}

    def _is_column(self, call: Call) -> bool:
        return bool(call.bare) and (self._columns is None or call.bare in self._columns)

    def _computed_argument(self, call: Call) -> Call | None:
        """Find an argument, at any depth, that only an expression can have."""
        for inner in _calls_in((*call.positional, *call.named.values())):
            is_function = inner.name in FUNCTIONS and inner.name not in FORMS and not inner.bare
            if is_function or self._is_column(inner) or inner.name in (COLUMN, LOOKUP.name):
                return inner
            if found := self._computed_argument(inner):
                return found
        return None

    def node(self, value: Literal, depth: int) -> Node:
        limit = Expression.max_depth
        require(depth < limit, f"it may nest at most {limit} deep; split it into hidden columns")
        if not isinstance(value, Call):
            return Constant.of(_constant(value))
        if id(value) not in self._built:
            node = self._call(value, depth)
            definition = value.definition
            if definition and depth and node.name == "hidden":  # Only a whole column is hidden.
                node = node.children[0]
            if definition and definition.seed is not None:
                node = with_seeds(node, definition.seed, definition.name)
            self._built[id(value)] = node, value
        return self._built[id(value)][0]

    def _call(self, value: Call, depth: int) -> Node:
        if self._is_column(value):
            return ColumnName.of(value.bare)
        call = replace(value, name=FUNCTION_SYNONYMS.get(value.name, value.name))
        if call.name == COLUMN:
            match call:
                case Call(positional=(str(name),)) if not call.named:
                    return ColumnName.of(name)
            raise InputError(f'{COLUMN} takes a name in quotes, as in {COLUMN}("unit price")')
        if call.name == AGAIN:
            middle = self.node(call.positional[0], depth)
            advice = "the middle of a < x < b cannot be a draw; give it a hidden column"
            require(not middle.form_count, advice)
            return middle
        require(call.name != TABLE, 'braces belong in case(x, {"a": 1}) or in a quoted template')
        if call.name == LOOKUP.name and not call.bare:
            return self._lookup(call, depth)
        is_form = call.name in FORMS or call.name in SYNONYMS or call.name.startswith(SCIPY)
        if call.bare or call.name not in FUNCTIONS:
            if not is_form:
                raise UnknownForm(call.name, call.bare)
            return self._form(call, depth)
        if is_form and not self._computed_argument(call):
            with suppress(InputError):  # The function of the same name takes more than the form.
                return from_call(call)
        if call.name == "gamma":
            if call.named or [type(each) for each in call.positional] != [Call]:
                return self._form(call, depth)
            return replace(self._function(call, depth), warning=_GAMMA_WARNING)
        return self._function(call, depth)

    def _form(self, call: Call, depth: int) -> Node:
        computed = self._computed_argument(call)
        if not computed:
            return from_call(call)
        shown_as = self.node(computed, depth + 1).brief(60)
        hint = COLUMN_AS_PARAMETER.get(call.name, COLUMN_AS_PARAMETER[""])
        form = FORMS.get(SYNONYMS.get(call.name, call.name))
        rest = call.positional[1:]
        shifts = form and form.parameters and form.parameters[0].name == "loc"
        if shifts and call.positional[:1] == (computed,) and not any(_calls_in(rest)):
            hint = f"write {shown_as} + {call.name}({', '.join(['0', *map(shown, rest)])})"
        raise InputError(
            f"the parameters of {call.name} are constants, and {shown_as} is not; {hint}"
        )

    def _function(self, call: Call, depth: int) -> Node:
        function = FUNCTIONS[call.name]
        with blaming(call.name):
            given = self._arguments(call, function)
        for name in (each.name for each in function.parameters if each.nested):
            if name == "values" and call.name == "case" and not _has_calls(given[name]):
                given[name] = _constants(given[name])
            elif name == "values":
                given[name] = tuple(self.node(each, depth + 1) for each in given[name])
            elif call.name == "cast" and isinstance(given.get(name), Decimal):
                given[name] = _cast_number(given[name])
            elif name == "id" and isinstance(given.get(name), tuple):
                given[name] = self._ids(given[name], depth + 1)
            elif name in given:
                given[name] = self.node(given[name], depth + 1)
        with blaming(call.name):
            node = FunctionCall(call.name, tuple(canonical_arguments(function, given).items()))
        node.check()
        return node

    def _lookup(self, call: Call, depth: int) -> Node:
        with blaming(call.name):
            given = arguments_of(call, LOOKUP, keep_none=("x", "default"))
        for name in ("x", "default"):
            if name in given:
                given[name] = self.node(given[name], depth + 1)
        with blaming(call.name):
            given = canonical_arguments(LOOKUP, given)
            reading = {
                name: given.pop(name) for name in ("path", *READING_OPTIONS) if name in given
            }
            file = Distribution("empirical", tuple(reading.items()))
            file.check()
        return Lookup(call.name, (*given.items(), ("file", file)))

    def _ids(self, listed: tuple[Literal, ...], depth: int) -> Node:
        require(bool(listed), f"per needs at least one id; {per_pair('a', 'b')}")
        ids = tuple(self.node(each, depth + 1) for each in listed)
        return Ids.of(ids) if len(ids) > 1 else ids[0]

    def _arguments(self, call: Call, function: Function) -> dict[str, Any]:
        """Match the arguments to parameters. Unlike in a form, a null is not one left out."""
        if call.name == "format":
            return _format_arguments(call)
        if call.name == "coalesce":
            has_values = len(call.positional) > 1 and not call.named
            require(has_values, f"takes two values or more: {function.example}")
            return {"values": call.positional}
        if call.name in ("+", "-", "*"):  # Text that they take is a time or a length of time.
            stored = (in_stored_units(x) if isinstance(x, str) else x for x in call.positional)
            call = replace(call, positional=tuple(stored))
        if call.name == "case":
            call = _with_keys_apart(call)
        if call.name in SEEDED:
            _check_seed(call, function)
        operands = {each.name for each in function.parameters if each.nested}
        try:
            given = arguments_of(call, function, keep_none=operands)
        except InputError as error:
            may_compare = call.named and call.named.keys().isdisjoint(function.hints)
            raise InputError(f"{error}; {SYNTAX_HINTS['=']}" if may_compare else error) from None
        if "edges" in given:
            edges = given["edges"]
            is_listed = isinstance(edges, tuple) and not _has_calls(edges)
            require(is_listed, f"the edges must be a list of constants, as in {function.example}")
            given["edges"] = _constants(edges)
        return {"low": None, "high": None} | given if call.name == "clip" else given


def _format_arguments(call: Call) -> dict[str, Any]:
    """Turn each field that names a column or a definition into one that takes an argument."""
    function = FUNCTIONS[call.name]
    is_zoned = call.named.keys() <= {TIMEZONE.name, *TIMEZONE.synonyms}
    require(bool(call.positional) and is_zoned, f"takes a template and values: {function.example}")
    zone = arguments_of(replace(call, positional=()), function)
    text = label_text(call.positional[0], "the template")
    values = list(call.positional[1:])
    names = parse_template(text).names
    count = names.count("")
    if count != len(values):
        raise InputError(f"the template has {count} of {{}}, and {len(values)} value(s) follow it")
    fields = {name: Call(COLUMN, (name,)) for name in names} | call.fields
    arguments = [fields[name] if name else values.pop(0) for name in names]
    return {"template": without_names(text), "values": arguments, **zone}


def _check_seed(call: Call, function: Function) -> None:
    """Refuse what stands in the place of the seed and is none, as when two ids are given."""
    has_more_ids = len(call.positional) > 2 and isinstance(call.positional[-1], Call)
    if call.name == "per" and has_more_ids:
        raise InputError(f"takes its ids in one list; {per_pair('a', 'b')}")
    place = len(function.parameters) - 1
    for seed in (*call.positional[place : place + 1], call.named.get("seed")):
        advice = f"seed must be a whole number, in plain digits, not {shown(seed)}"
        require(seed is None or type(seed) in (int, str), advice)


def _with_keys_apart(call: Call) -> Call:
    """Return a call of `case` with the keys and the values of its table as two arguments."""
    match call.positional:
        case (x, tuple(values), *default) if values:
            keys = Constants(range(len(values)))
        case (x, Call() as table, *default) if table.name == TABLE and table.positional:
            if key := next(_calls_in(table.positional[::2]), None):
                raise InputError(f"each key must be a number or text in quotes, not {shown(key)}")
            keys = _constants(table.positional[::2])
            values = table.positional[1::2]
        case _:
            example = FUNCTIONS[call.name].example
            raise InputError(f'write it as in {example}, or with a list: case(place, ["a", "b"])')
    require(len(default) < 2, "takes one default")
    arguments: tuple[Any, ...] = (x, keys, values, *default)
    return replace(call, positional=arguments)


def unknown_name(
    error: UnknownForm, earlier: Collection[str], later: Collection[str]
) -> InputError:
    """Explain a name that is no form, function or earlier column."""
    if error.bare in later:
        return InputError(
            f"{quoted(error.bare)} is not an earlier column; define it before this one"
        )
    if error.bare in FUNCTIONS and not FUNCTIONS[error.bare].parameters:
        return InputError(f"{error.bare} is a function; write {error.bare}()")
    if error.name in FORM_HINTS:
        return error
    if not error.bare:
        known = [*FORMS, *(each.name for each in NAMED), LOOKUP.name]
        listing = "`presorted distributions` lists them"
        return misspelt("distribution or function", error.name, known, listing)
    names = shortened(escaped(", ".join(earlier)), 100)
    hint = f"the earlier columns are {names}, and text takes quotes"
    return misspelt("column or distribution", error.bare, [*earlier, *FORMS], hint)
