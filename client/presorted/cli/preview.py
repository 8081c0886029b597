"""A table's schema and first rows, as JSON and as text."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from presorted.cli.terminal import (
    print_line,
    print_table,
    print_wrapped,
    report_width,
    side_by_side,
)
from presorted.text_width import start_of, width_of, without_middle
from presorted_worker.spec.errors import escaped, plural
from presorted_worker.spec.expressions.parsing import abridge
from presorted_worker.spec.slices import describe_slice

FIRST_ROWS = 5
LISTED_COLUMNS = 30  # A report lists no more than these.

_CELL = 41  # characters, as many as the longest decimal has
_SHORTEST_NAME = 12  # characters
_BLOCKS = 6  # of first rows, one under another


def json_value(value: object) -> object:
    """Return a time as ISO 8601, and a decimal as text, which keeps every digit."""
    if isinstance(value, date):
        return value.isoformat().replace("+00:00", "Z")
    return f"{value:f}" if isinstance(value, Decimal) else value


def schema_json(fields: Iterable[Any]) -> list[dict[str, Any]]:
    """Describe each field of an Arrow schema, or any items with a name, a type and `nullable`."""
    return [{"name": f.name, "type": str(f.type), "nullable": f.nullable} for f in fields]


def rows_json(rows: Iterable[Mapping[str, object]]) -> list[dict[str, object]]:
    """Convert the rows that Arrow's `to_pylist` gives into values that JSON can hold."""
    return [{name: json_value(value) for name, value in row.items()} for row in rows]


def slice_text(place: Mapping[str, Any], key_type: str) -> str:
    """Describe a slice. Its bounds have a zone only if the key's Arrow type has one."""
    between = place["between"]
    if between and key_type == "timestamp[us]":
        between = [bound and bound.removesuffix("Z") for bound in between]
    return describe_slice(place["table_n"], place["ranks"], between)


def short_name(name: str) -> str:
    """Return a column's name in at most a third of a line."""
    return without_middle(escaped(name), max(report_width() // 3, _SHORTEST_NAME))


def print_section(rows: Sequence[Sequence[object]]) -> None:
    print_line("")
    print_table(rows, width=report_width())


def print_more_columns(count: int) -> None:
    if count > 0:
        print_wrapped(f"and {plural(count, 'more column')}; --json has them all", report_width())


def print_schema(columns: Sequence[Mapping[str, Any]]) -> None:
    """Print the result of `schema_json`, with each column's "form" if it has one."""
    table = [("column", "type", "")]
    for each in columns[:LISTED_COLUMNS]:
        kind = each["type"] + (", nullable" if each["nullable"] else "")
        form = abridge(each["form"]) if "form" in each else ""
        table.append((short_name(each["name"]), kind, form))
    print_section(table)
    print_more_columns(len(columns) - LISTED_COLUMNS)


def _cell(value: object, width: int) -> str:
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    text = escaped(str(value)[: 2 * width])
    return text if width_of(text) <= width else f"{start_of(text, width - 1)}…"


def print_rows(rows: Sequence[Mapping[str, object]]) -> None:
    """Print the result of `rows_json`. Columns with no room follow below, in a few more blocks."""
    if not rows:
        return
    width = report_width()
    names = list(rows[0])[:LISTED_COLUMNS]
    table = [[short_name(name) for name in names]]
    table += [[_cell(row[name], min(width, _CELL)) for name in names] for row in rows]
    shown = 0
    for columns in side_by_side(table, width)[:_BLOCKS]:
        print_section([row[columns] for row in table])
        shown += len(names[columns])
    print_more_columns(len(rows[0]) - shown)
