"""An open real table, and the one pass that gives its held rows and the law of its key."""

import tempfile
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from presorted.inputs.data.real_rows import RealRows, RowSource
from presorted.inputs.like import columns as recipes
from presorted.inputs.like.arranging import Names
from presorted.inputs.like.columns import is_time, microseconds
from presorted.inputs.like.keys import KeyLaw, NumberKeys, TimeKeys
from presorted_worker.spec.columns import is_column_name
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.times import zone_name


class Reading(NamedTuple):
    """What one pass over a table gave."""

    rows: RealRows
    table: pa.Table  # the held rows, without those whose keys are strays, under the job's names
    law: KeyLaw | None


class RealTable:
    """An open real table, whose columns go by the names that they have in a job."""

    def __init__(self, source: RowSource) -> None:
        self.name = source.name
        self.is_csv = source.is_csv
        self._source = source
        self._readings: dict[tuple[object, ...], Reading] = {}
        self.originals: dict[str, str] = {}  # Each name maps to the file's own.
        names = Names(source.names)
        for place, original in enumerate(source.names, 1):
            name = original if is_column_name(original) else names.new(_readable(original, place))
            self.originals[name] = original

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def zone(self, name: str) -> str | None:
        """Return the zone of a column's type, if that has a name and is not UTC."""
        stated = self._source.zone(self.originals[name])
        with suppress(InputError):
            if stated and zone_name(stated) != "UTC":
                return zone_name(stated)
        return None

    def first_types(self, names: Collection[str]) -> dict[str, pa.DataType]:
        found = self._source.first_types([self.originals[name] for name in names])
        return {name: found[self.originals[name]] for name in names}

    def read(self, names: Sequence[str], key: str | None, *, with_law: bool) -> Reading:
        """Make the one pass for these columns, unless an earlier job has."""
        request = tuple(names), key, with_law
        if request not in self._readings:
            self._readings[request] = self._read(names, key, with_law)
        return self._readings[request]

    def _read(self, names: Sequence[str], key: str | None, with_law: bool) -> Reading:
        originals = [self.originals[name] for name in names]
        if key is None or not with_law:
            rows = self._source.read(originals, key and self.originals[key])
            return Reading(rows, self._held(rows), None)
        with tempfile.SpooledTemporaryFile(1) as spill:
            has_times = is_time(self.first_types([key])[key])
            keys = TimeKeys(spill, self.zone(key)) if has_times else NumberKeys()
            rows = self._source.read(originals, self.originals[key], keys.see)
            table = self._held(rows)
            held = key_values(table[key].chunk(0))
            try:
                if isinstance(keys, TimeKeys):
                    law = keys.law(held)
                else:
                    law = keys.law(held, are_ids=recipes.is_named_as_id(key))
            except InputError as error:
                raise self.error(f"the key {quoted(key)}: {error}") from None
        held = held.astype(np.float64)
        return Reading(rows, table.filter((law.low <= held) & (held <= law.high)), law)

    def _held(self, rows: RealRows) -> pa.Table:
        names = {original: name for name, original in self.originals.items()}
        renamed = rows.table.rename_columns([names[each] for each in rows.table.column_names])
        return renamed.combine_chunks()


def _readable(original: str, place: int) -> str:
    """Return a name that a column may have, in place of one that it may not."""
    name = "".join(each if each.isprintable() else "_" for each in original).strip()
    return name or f"column_{place}"


def key_values(keys: pa.Array) -> Any:
    """Return the keys as NumPy's numbers."""
    if is_time(keys.type):
        return microseconds(keys)
    if pa.types.is_decimal(keys.type):
        return np.array([float(each) for each in keys.to_pylist()])
    return keys.to_numpy()
