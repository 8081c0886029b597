"""These functions say how two jobs differ, in few enough words for one message."""

from collections.abc import Sequence

from presorted_worker.spec.columns import Column
from presorted_worker.spec.errors import quoted, shortened

_ROOM = 120  # characters for one value
_NAMED = 3  # columns


def where_it_differs(text: str, other: str) -> str:
    """Return `text`, or if it is long, the part around its first difference from `other`."""
    pairs = enumerate(zip(text, other, strict=False))
    first = next((at for at, (a, b) in pairs if a != b), min(len(text), len(other)))
    if len(text) <= _ROOM or first < _ROOM // 2:
        return shortened(text, _ROOM)
    return shortened(f"{text[: _ROOM // 6]}...{text[first - _ROOM // 4 :]}", _ROOM)


def column_differences(columns: Sequence[Column], others: Sequence[Column]) -> str:
    """Name the columns that differ from `others`, and those of `others` that are absent."""
    own, theirs = ({each.name: str(each.form) for each in side} for side in (columns, others))
    found = [
        f"column {quoted(name)} = {where_it_differs(text, theirs.get(name, ''))}"
        for name, text in own.items()
        if text != theirs.get(name)
    ]
    found += [f"no column {quoted(name)}" for name in theirs if name not in own]
    if len(found) > _NAMED:
        found[_NAMED:] = [f"and {len(found) - _NAMED:,} more"]
    return ", ".join(found) or f"columns in the order {shortened(', '.join(own), _ROOM)}"
