"""A table's schema and first rows, as JSON and as text."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from presorted.cli.terminal import print_line, print_table, side_by_side, terminal_width
from presorted_worker.spec.errors import escaped

FIRST_ROWS = 5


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


def print_schema(columns: Sequence[Mapping[str, Any]]) -> None:
    """Print the result of `schema_json`."""
    rows = [
        (escaped(c["name"]), c["type"] + (", nullable" if c["nullable"] else "")) for c in columns
    ]
    print_table([("column", "type"), *rows])


def _cell(value: object) -> str:
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return escaped(str(value))


def print_rows(rows: Sequence[Mapping[str, object]]) -> None:
    """Print the result of `rows_json`. Columns that a terminal has no room for follow below."""
    if not rows:
        return
    headings = [escaped(name) for name in rows[0]]
    table = [headings, *([_cell(value) for value in row.values()] for row in rows)]
    width = terminal_width()
    for columns in side_by_side(table, width) if width else [slice(0, None)]:
        if columns.start:
            print_line("")
        print_table([row[columns] for row in table])
