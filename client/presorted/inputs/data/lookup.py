"""The reading of the file that a `lookup` names, into a `case` over its rows."""

import logging
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from presorted.inputs.data.constants import cast_to, constant_texts, example_of
from presorted.inputs.data.real_rows import RealRows, open_rows
from presorted.inputs.data.selection import choose_column
from presorted.inputs.files.text import listed
from presorted_worker.columns.arrays import Array
from presorted_worker.spec.columns import Column
from presorted_worker.spec.distribution import blaming
from presorted_worker.spec.errors import InputError, plural, quoted, shortened
from presorted_worker.spec.expressions.parsing import parse_stored_column, with_typed_zones
from presorted_worker.spec.expressions.terms import INT64
from presorted_worker.spec.expressions.tree import ColumnName, Lookup
from presorted_worker.spec.node import Node
from presorted_worker.spec.parser import MAX_TEXT

MAX_ROWS = 10_000

_log = logging.getLogger("presorted")


def _chosen_columns(names: list[str], given: dict[str, Any]) -> tuple[str, str]:
    """Return the names of `on` and `column`. A file of two columns leaves no doubt about them."""
    if len(names) != 2 and not given.keys() >= {"on", "column"}:
        raise InputError(
            'give on="NAME" for the column to match, and column="NAME" for the one to take; '
            f"it has {listed(names, 12)}"
        )
    if "on" in given:
        on = choose_column(names, given["on"])
        column = choose_column(names, given["column"]) if "column" in given else 1 - on
    else:
        column = choose_column(names, given["column"]) if "column" in given else 1
        on = 1 - column
    return names[on], names[column]


def _as_keys(values: Array, on: str) -> Array:
    """Return the values of `on`. Whole floats are integers, as pandas saves those beside a null."""
    if not (pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)):
        return values
    with suppress(pa.ArrowInvalid):
        return values.cast(pa.int64())
    raise InputError(
        f"on must hold integers, text, dates, times or flags, and {quoted(on)} holds "
        "fractions, or numbers beyond int64"
    )


def _keys_and_values(rows: RealRows, on: str, column: str) -> tuple[list[str], Array]:
    """Return each key as a constant, and its value, in the order of the keys."""
    if rows.count > MAX_ROWS:
        raise InputError(
            f"it has {rows.count:,} rows, and the limit is {MAX_ROWS:,}; pick some with where="
        )
    for name in (on, column):
        if name not in rows.table.column_names:
            raise InputError(f"the column {quoted(name)} {rows.changes[name]}")
    if len(rows.table) < rows.count:
        raise _too_long()
    table = rows.table.filter(rows.table[on].is_valid()).sort_by(on)
    if not len(table):
        raise InputError(f"no row has a value in {quoted(on)}")
    keys = constant_texts(_as_keys(table[on].combine_chunks(), on))
    ((key, count),) = Counter(keys).most_common(1)
    if count > 1:
        raise InputError(
            f"{count:,} rows have {shortened(key)} in {quoted(on)}, and a value may stand in only "
            "one; remove the repeats, or pick rows with where="
        )
    return keys, table[column].combine_chunks()


def _too_long() -> InputError:
    return InputError(
        f"its values of on and column pass the {MAX_TEXT:,} characters that a column may have; "
        "shorten them, or pick fewer rows with where="
    )


def _case(x: str, keys: list[Any], values: list[Any], default: str | None) -> str:
    entries = ", ".join(f"{key}: {value}" for key, value in zip(keys, values, strict=True))
    ending = "" if default is None else f", {default}"
    return f"case({x}, {{{entries}}}{ending})"


def _shorter_case(x: str, keys: list[str], values: list[str], default: str | None) -> str:
    """Return a `case`, or if that is shorter, one that lists each distinct value once.

    A value beyond the last key is never taken, and only gives its type.
    """
    codes = {value: code for code, value in enumerate(dict.fromkeys(values))}
    code = _case(x, keys, [codes[value] for value in values[: len(keys)]], default and "-1")
    nested = _case(code, list(codes.values()), list(codes), default)
    if len(values) > len(keys):
        return nested
    return min(_case(x, keys, values, default), nested, key=len)


def _kind_of(expression: Node) -> str | None:
    """Return the kind of an expression's type, or None if it is faulty or uses a column."""
    if any(isinstance(node, ColumnName) for node in expression.walk()):
        return None
    with suppress(InputError):
        return Column("x", expression).term(0, {"key": INT64}).type.kind
    return None


def _check_default(given: dict[str, Any], values: Array, column: str) -> None:
    """Refuse a default that cannot stand beside the values, if that shows without the job."""
    if "default" not in given or not _kind_of(given["default"]):
        return
    trial = _expression(given | {"x": 0}, pa.int64(), ["0"], pa.nulls(1, values.type))
    if not _kind_of(parse_stored_column(trial)):
        raise InputError(
            f"the default {shortened(str(given['default']))} does not suit {quoted(column)}, "
            f"which is {values.type}; give a value of that type, or null"
        )


def _expression(given: dict[str, Any], key_type: Any, keys: list[str], values: Array) -> str:
    """Return the text that stands for the lookup. x may draw, so it is written only once."""
    x = str(given["x"])
    if pa.types.is_temporal(key_type):  # Or else text would be matched letter for letter.
        x = cast_to(x, key_type)
    default = str(given["default"]) if "default" in given else None
    texts = constant_texts(values)
    if values.null_count == len(values):
        texts.append(example_of(values.type))
    if default and (pa.types.is_temporal(values.type) or pa.types.is_decimal(values.type)):
        default = cast_to(default, values.type)  # The constants beside it then take its type.
        if pa.types.is_decimal(values.type):  # Beside a decimal, numbers keep all their digits.
            texts = [text.strip('"') for text in texts]
    text = _shorter_case(x, keys, texts, default)
    may_widen = default and pa.types.is_integer(values.type)
    if not (may_widen and _kind_of(given["default"]) == "float"):
        text = cast_to(text, values.type)
    if len(text) > MAX_TEXT:
        raise _too_long()
    return text


def read_lookup(lookup: Lookup, folder: Path) -> Node:
    """Return the expression that stands for `lookup(...)`, whose path is relative to `folder`."""
    given = lookup.parameters
    with blaming(lookup.name), open_rows(given["file"], folder) as source:
        with source.naming():
            on, column = _chosen_columns(source.names, given)
        rows = source.read(list(dict.fromkeys((on, column))), most=MAX_ROWS)
        with source.naming():
            keys, values = _keys_and_values(rows, on, column)
            _check_default(given, values, column)
            text = _expression(given, rows.table[on].type, keys, values)
    for name, change in rows.changes.items():
        _log.warning("%s: the column %s %s", source.name, quoted(name), change)
    if skipped := rows.count - len(keys):
        _log.warning("%s: skipped %s with no %s", source.name, plural(skipped, "row"), quoted(on))
    return with_typed_zones(parse_stored_column(text), lookup)
