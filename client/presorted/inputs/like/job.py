"""The working out of `like` into the key and the columns of an ordinary job."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted.inputs.data.headers import unnamed
from presorted.inputs.files.text import find_name, listed
from presorted.inputs.like import columns as recipes
from presorted.inputs.like import strata
from presorted.inputs.like.arranging import Arrangement, Names, reference
from presorted.inputs.like.calendar_columns import (
    MOST_TIMES,
    OtherTime,
    calendars,
    computed,
    days_between,
    owner_of,
)
from presorted.inputs.like.columns import Recipe, TimeKey, is_number, is_time, microseconds
from presorted.inputs.like.keys import among_held, lost_arguments
from presorted.inputs.like.table import RealTable, key_values
from presorted.job_warnings import columns_in
from presorted.resolving import Complete, resolve_columns
from presorted_worker.spec.columns import (
    MAX_COLUMNS,
    MAX_FORMS_TEXT,
    MAX_ROW_BYTES,
    Column,
    check_column,
    naming,
)
from presorted_worker.spec.counts_and_seeds import MAX_COUNT
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError, plural, quoted, unknown
from presorted_worker.spec.expressions.checking import typed
from presorted_worker.spec.expressions.parsing import as_stored, parse_stored_column
from presorted_worker.spec.expressions.terms import type_of_form
from presorted_worker.spec.job import Sample
from presorted_worker.spec.node import Node
from presorted_worker.spec.parser import MAX_TEXT
from presorted_worker.spec.times import DAY, FOLDER_KEYS
from presorted_worker.spec.tokens import Definitions

_FEWEST_ROWS = 20  # A job that has room for fewer is refused.
_FEW_SKIPPED = 0.01  # A greater share of rows with no key gets a line of its own.
_NEW_KEY = "--column id --distribution 'sequence(1)'"
_NOT_ANONYMOUS = "real values are copied into the rows and the footers: this is not anonymisation"


class LikeJob:
    """One job that is like a table. Making it chooses the key and reads the table."""

    def __init__(
        self,
        table: RealTable,
        fields: Mapping[str, Any],
        complete: Complete,
        definitions: Definitions,
    ) -> None:
        self.table = table
        self.notes: list[str] = []
        self._largest: list[str] = []  # the columns for whose sake fewer rows are held
        self._fields = fields
        self._law: Distribution | None = fields.get("distribution")
        given = fields.get("with_columns", {})
        self._replaced = set(given) if isinstance(given, Mapping) else set()
        self._dropped = {name for name in self._replaced if _drops(given[name])}
        self._other_keys: list[str] = []  # that could have been the key, if none was named
        self._has_daily_columns = False
        self._key, self._key_type = self._choose_key(fields.get("column"))
        self._given = resolve_columns(given, self._key, complete, definitions, table.originals)
        self._check_given()
        used = self._arranged(table.originals).used
        if len(used) > MAX_COLUMNS - 3:
            raise table.error(
                f"it has {len(table.originals):,} columns, and a job has room for "
                f"{MAX_COLUMNS - 2:,}; drop some with --with 'NAME = hidden(null)'"
            )
        read_key = None if self._key_type is None else self._key
        names = [name for name in table.originals if name in used or name == read_key]
        self._rows, self._held, self._found = table.read(names, read_key, with_law=not self._law)
        self._left_out = [name for name in names if name not in self._held.column_names]

    def _arranged(self, names: Collection[str]) -> Arrangement:
        return Arrangement(self._key, list(names), self._given)

    def _choose_key(self, column: object) -> tuple[str, pa.DataType | None]:
        """Return the key's name, and its type in the file if its values there are of use."""
        names = list(self.table.originals)
        if column is None:
            types = self.table.first_types([name for name in names if name not in self._dropped])
            fit = [name for kind in (is_time, is_number) for name in types if kind(types[name])]
            if fit:
                self._check_not_replaced(fit[0])
                self._other_keys = [name for name in fit[1:] if name not in self._replaced]
                return fit[0], types[fit[0]]
            kept = " that --with does not drop" if self._dropped & set(names) else ""
            raise self._no_key(
                f"it has no column of times or numbers{kept}, to be the key; "
                f"add one with {_NEW_KEY}"
            )
        found = find_name(names, check_column(column))
        key = names[found[0]] if len(found) == 1 else str(column)
        self._check_not_replaced(key)
        if key not in names:
            if self._law is None:
                error = unknown("column", key, filter(str.isprintable, names))
                raise self.table.error(f"{error} (to add a new key, give --distribution too)")
            return key, None
        type = self.table.first_types([key])[key]
        if is_time(type) or is_number(type):
            return key, type
        if self._law is None:
            raise self._no_key(
                f"the column {quoted(key)} holds neither times nor numbers, so it cannot be the "
                f"key; name another, or make a new one, as with {_NEW_KEY}"
            )
        return key, None

    def _check_not_replaced(self, key: str) -> None:
        if key in self._replaced:
            raise InputError(
                f"{quoted(key)} is the key, so --with cannot replace it; give its law with "
                "--distribution, or name another key with --column"
            )

    def _no_key(self, cause: str) -> InputError:
        """Return the error, but first refuse a file with no rows, in which all looks like text."""
        self.table.read([], None, with_law=False)
        return self.table.error(cause)

    def _check_given(self) -> None:
        """Refuse a use of a dropped column, and a name that narrowly misses one of the file's."""
        names = list(self.table.originals)
        by_case = {name.casefold(): name for name in names}
        dropped: set[str] = set()
        for column in self._given:
            name = column.name
            if gone := dropped & columns_in(column.form):
                raise InputError(
                    f"column {quoted(name)}: it uses {quoted(min(gone))}, which is dropped before "
                    "it; give the two in the other order"
                )
            if _drops(column.form):
                dropped.add(name)
            if name in names:
                continue
            if name.casefold() in by_case or _drops(column.form):
                raise self.table.error(unknown("column", name, filter(str.isprintable, names)))
            for near in (names[at] for at in find_name(names, name)):
                if near not in self._replaced and near not in columns_in(column.form):
                    raise self.table.error(
                        f"{quoted(name)} would be added, and {quoted(near)} would keep its real "
                        "values; spell it as the file does to replace it, or choose another name"
                    )

    def _say(self, name: str, note: str) -> None:
        self.notes.append(f"{quoted(name)} {note}")

    def fields(self) -> dict[str, Any]:
        """Return the fields of the job that follow from the table, and leave the notes."""
        for column in self._given:
            if missing := columns_in(column.form).intersection(self._left_out):
                name = min(missing)
                cause = self._rows.changes[self.table.originals[name]]
                raise InputError(
                    f"column {quoted(column.name)}: it uses {quoted(name)}, which {cause}"
                )
        arrangement = self._arranged([x for x in self.table.originals if x not in self._left_out])
        own_id = self._own_id()
        law = self._key_law(own_id)
        made = self._recipes(law, own_id)
        names = Names([self._key, *self.table.originals, *self._replaced])
        texts, count = self._fitted(made, law, own_id, names)
        if self._law is None:
            law = among_held(law, self._held_keys(count))
        forms = {name: as_stored(parse_stored_column(text)) for name, text in texts.items()}
        self._check_types(law, forms, arrangement)
        picking = [Column(name, form) for name, form in forms.items() if name not in made]
        columns = (*picking, *arrangement.columns(forms, names))
        self._check_partitions(columns)
        is_naive = self._fields.get("naive_times") or self._has_naive_times()
        self._describe(made, count, is_naive=bool(is_naive))
        return {
            "column": self._key,
            "distribution": law,
            "with_columns": columns,
            "naive_times": is_naive,
        }

    def _column(self, name: str) -> pa.Array:
        return self._held[name].combine_chunks()

    def _is_distinct(self, name: str) -> bool:
        return self._rows.distinct(self.table.originals[name])

    def _ids(self, name: str) -> pa.Array:
        """Return a column in the held rows and the first ones, where the least id usually is."""
        first = self._rows.first[self.table.originals[name]]
        return pa.concat_arrays([self._column(name), *first.chunks])

    def _own_id(self) -> str | None:
        distinct = [name for name in self._held.column_names if self._is_distinct(name)]
        first = next(iter(self.table.originals))
        return recipes.own_id(self._held.select(distinct), first, self._total)

    @property
    def _total(self) -> int:
        return self._rows.count + self._rows.skipped

    def _n(self, law: Distribution) -> int:
        """Return the job's rows, or the most that it could have if that varies from run to run."""
        sample = Sample(n=self._fields["n"], distribution=law, seed=0)
        return MAX_COUNT if sample.per else sample.n

    def _key_law(self, own_id: str | None) -> Distribution:
        if self._law is not None:
            return self._law
        assert self._found is not None
        if own_id != self._key:
            return self._found.distribution
        n = self._n(self._found.distribution)
        first = recipes.first_id(int(min(self._ids(self._key).to_pylist())), n)
        return parse_distribution(f"sequence({first})")

    def _recipes(self, law: Distribution, own_id: str | None) -> dict[str, Recipe]:
        """Return the recipe of each held column but the key."""
        has_times = self._key_type is not None and is_time(self._key_type) and law.instants
        made = self._following_the_key(own_id) if has_times else {}
        names = [name for name in self._held.column_names if name != self._key]
        for name in names:
            if name == own_id:
                made[name] = recipes.fresh_ids(self._ids(name), self._n(law))
            elif name not in made:
                is_distinct = self._is_distinct(name)
                made[name] = recipes.copied(name, self._column(name), is_distinct=is_distinct)
        return {name: made[name] for name in names}

    def _following_the_key(self, own_id: str | None) -> dict[str, Recipe]:
        """Return the recipes of the other times, and of the columns that a key of times decides."""
        key = reference(self._key)
        keys = self._column(self._key)
        time_key = TimeKey(key, keys)
        tried = calendars(key, keys, self.table.zone(self._key))
        names = [name for name in self._held.column_names if name not in (self._key, own_id)]
        columns = {name: self._column(name) for name in names}
        made = {}
        times = {self._key: (keys, Recipe((key,)))}
        others: list[OtherTime] = []

        def part(name: str) -> Recipe | None:
            of_others = (other.part(name, columns[name]) for other in others[:MOST_TIMES])
            return computed(name, columns[name], tried) or next(filter(None, of_others), None)

        # Finer times come first, since a date may be a part of one.
        timed = [name for name in names if is_time(columns[name].type)]
        clocks = {name: len(set(microseconds(columns[name]) % DAY)) for name in timed}
        for name in sorted(timed, key=lambda name: -clocks[name]):
            values = columns[name]
            present = values.drop_null()
            if len(present) >= recipes.TELLING_ROWS and len(present.unique()) == 1:
                made[name] = Recipe((values,))
            elif found := part(name):
                made[name] = found
            else:
                made[name] = self._other_time(values, time_key)
                others.append(OtherTime(name, values, self.table.zone(name), made[name]))
            times[name] = values, made[name]
        for name, values in columns.items():
            if name in made:
                continue
            if found := part(name) or days_between(values, times):
                made[name] = found
            elif values.null_count < len(values) and tried[0].is_daily(values):
                self._has_daily_columns = True
                note = "went with the key's date, and no longer follows the key"
                made[name] = Recipe((values,), note if self._law else "")
        return made

    def _other_time(self, values: pa.Array, time_key: TimeKey) -> Recipe:
        if owner := owner_of(values, self._held, self._key):
            return Recipe((values,), f"stays as it is, since {quoted(owner)} decides it")
        return time_key.shifted(values)

    def _held_keys(self, count: int) -> Any:
        keys = key_values(self._column(self._key)[:count])
        if keys.dtype == np.float32:  # The new keys are float64, with the digits that these show.
            return keys.astype(str).astype(np.float64)
        return keys

    def _strata(
        self, arrays: Sequence[pa.Array], count: int, law: Distribution, own_id: str | None
    ) -> strata.Strata:
        """Return the strata of the first `count` held rows."""
        arrays = [each[:count] for each in arrays]
        if self._law is not None:
            return strata.one_stratum(arrays, count)
        keys = self._held_keys(count)
        key = reference(self._key)
        if own_id == self._key:
            return strata.by_place(keys, key, law.parameters["start"], self._n(law))
        assert self._found is not None
        # A time that no held row has would borrow from one neighbour alone.
        if self._found.is_exact and (count == self._rows.count or not law.instants):
            return strata.by_value(keys, key, arrays, is_time=law.instants)
        if self._has_daily_columns:
            return strata.by_date(keys, key, arrays)
        if law.instants:
            return strata.by_time(keys, key, arrays, self._found, self.table.zone(self._key))
        return strata.by_number(keys, key, arrays)

    def _fitted(
        self, made: Mapping[str, Recipe], law: Distribution, own_id: str | None, names: Names
    ) -> tuple[dict[str, str], int]:
        """Return the text of the columns, after those that pick a row, and how many rows fit."""
        arrays = [array for recipe in made.values() for array in recipe.arrays]
        stratum = names.new("_stratum")
        row = names.new("_row")
        # The user's own columns, and the names that they gain, need their share of the limit.
        room = MAX_FORMS_TEXT - sum(2 * len(str(each.form)) + 500 for each in self._given)
        count = len(self._held)
        while True:
            found = self._strata(arrays, count, law, own_id)
            texts = {}
            if arrays and len(found.firsts) > 1:
                texts[stratum] = f"hidden({found.number})"
            if arrays:
                texts[row] = f"hidden({found.row(stratum)})"
            texts |= {name: recipe.text(found.order, row) for name, recipe in made.items()}
            lengths = [len(text) for text in texts.values()] or [0]
            widest = sum(_widest(each[:count]) for each in arrays)
            excess = max(
                max(lengths) / MAX_TEXT, sum(lengths) / max(room, 1), widest / MAX_ROW_BYTES
            )
            if excess < 0.999:
                return texts, count
            count = int(0.99 * count / excess)
            by_size = sorted(made, key=lambda name: -len(texts[name]))
            self._largest = [x for x in by_size if len(texts[x]) > len(texts[by_size[0]]) / 10]
            if count < min(_FEWEST_ROWS, len(self._held)):
                raise self.table.error(
                    f"its rows are so large that hardly any fit in a job, most of all in "
                    f"{listed(self._largest, 3)}; drop some with --with 'NAME = hidden(null)'"
                )

    def _check_types(
        self, law: Distribution, forms: Mapping[str, Node], arrangement: Arrangement
    ) -> None:
        """Check the user's columns as they were typed, so that an error names no hidden one."""
        read = {name for column in arrangement.given for name in columns_in(column.form)}
        types = {self._key: type_of_form(law)}
        for name, form in forms.items():
            if read and (name in read or form.name == "hidden"):
                types[name] = typed(form, name, 0, types).type
        for column in arrangement.given:
            with naming(column.name):
                types[column.name] = typed(column.form, column.name, 0, types).type

    def _check_partitions(self, columns: Sequence[Column]) -> None:
        """Refuse a column that has the name of the folders, and say how to rename it."""
        period = str(self._fields.get("partition_by")).strip().lower()
        for name in (self._key, *(each.name for each in columns if not each.is_hidden)):
            if name.casefold() != FOLDER_KEYS.get(period) or name not in self.table.originals:
                continue
            remedy = "it is the key, so partition by another period, or name another with --column"
            if name != self._key:
                remedy = (
                    f"rename it with --with 'own_{name} = {name}' --with '{name} = hidden(null)'"
                )
            raise self.table.error(
                f"the column {quoted(name)} has the name of the folders that partitioning by "
                f"{period} makes, which readers add as a column; {remedy}"
            )

    def _has_naive_times(self) -> bool:
        """Say whether the key's times, or else the first timestamps, have no zone."""
        names = sorted(self._held.column_names, key=lambda name: name != self._key)
        types = [self._held[name].type for name in names]
        first = next(filter(pa.types.is_timestamp, types), None)
        if first is None:
            return self._key_type is not None and is_time(self._key_type)
        return first.tz is None

    def _describe(self, made: Mapping[str, Recipe], count: int, *, is_naive: bool) -> None:
        """Leave a note for each column that is no plain copy, and one for the rows."""
        if self._key not in self.table.originals:
            self._say(self._key, "is added as the key")
        given = {column.name: column for column in self._given}
        is_numbered = unnamed(0) in self.table.originals and unnamed(1) in self.table.originals
        for place, (name, original) in enumerate(self.table.originals.items()):
            clauses = [] if name == original else [f"is the new name of {quoted(original)}"]
            if name == unnamed(place) and not is_numbered:
                clauses.append("is the name of a column with an empty header")
            if name in given:
                clauses.append("is dropped" if given[name].is_hidden else "is replaced")
                if name in made and made[name].arrays:
                    clauses.append("its real values are in the job, since --with uses them")
            else:
                clauses += self._changes(name, made, is_naive=is_naive)
            if clauses:
                self._say(name, "; ".join(clauses))
        for column in self._given:
            if column.name not in self.table.originals and not column.is_hidden:
                self._say(column.name, "is added")
        if self.table.is_csv and all(map(pa.types.is_string, self._held.schema.types)):
            self.notes.append(
                f"it is all text, so {listed(list(self.table.originals.values()), 3)} was taken "
                "for its header; if that is a row, add a first line that names the columns"
            )
        rows = f"the job holds {count:,} of its {plural(self._total, 'row')}"
        if self._largest:
            rows += f" (no more fit, most of all for {listed(self._largest, 3)})"
        if self._rows.skipped:
            rows += f", and skips {self._rows.skipped:,} with no key"
        if self._found and self._found.strays:
            rows += f", and skips {self._found.strays:,} with a key far from all the others"
        if self._rows.skipped > _FEW_SKIPPED * self._total:
            self.notes.append(self._lost_rows())
        self.notes += [rows, _NOT_ANONYMOUS]

    def _lost_rows(self) -> str:
        """Return the line for many rows that lack the key."""
        share = self._rows.skipped / self._total
        line = f"{share:.1%} of its rows lack {quoted(self._key)}, so the rest may not be typical"
        others = [x for x in self._held.column_names if x != self._key and x not in self._replaced]
        for is_kind in (is_time, is_number):
            for name in others:
                if is_kind(self._held[name].type) and not self._held[name].null_count:
                    return f"{line}; {quoted(name)} is full in the rest, so try it as --column"
        return line

    def _changes(self, name: str, made: Mapping[str, Recipe], *, is_naive: bool) -> Iterator[str]:
        """Yield a clause for each way in which a column of the file is no plain copy."""
        if name == self._key:
            yield from self._key_changes()
            if self._other_keys:
                kind = "times" if is_time(self._key_type) else "numbers"
                others = listed(self._other_keys, 3)
                yield f"it is the first column of {kind}, and --column can name another: {others}"
        elif name in made and made[name].note:
            yield made[name].note
        if change := self._rows.changes.get(self.table.originals[name]):
            yield change
        if name in self._held.column_names and pa.types.is_timestamp(type := self._held[name].type):
            if is_naive and type.tz is not None:
                yield "loses its zone and shows UTC, since the table's times have none"
            if not is_naive and type.tz is None:
                yield "is taken for UTC, since the table's times have a zone"

    def _key_changes(self) -> Iterator[str]:
        type = self._key_type
        if self._law is not None or type is None:
            yield "is the key, drawn from the given distribution"
            if self._law and self._law.name == "timestamps" and type and is_time(type):
                given = re.findall(r"(\w+)=", str(self._law))
                if lost := lost_arguments(key_values(self._column(self._key)), given):
                    yield f"for times like the file's, add {', '.join(lost)}"
            return
        is_own_id = self._own_id() == self._key
        yield "is the key, and numbers the rows" if is_own_id else "is the key, drawn afresh"
        type = self._held[self._key].type
        if pa.types.is_date(type):
            yield "its dates become timestamps at midnight"
        elif is_number(type) and type not in (pa.int64(), pa.float64()):
            wider = "int64" if is_own_id or pa.types.is_integer(type) else "float64"
            if type != pa.uint64() or is_own_id or pc.max(self._held[self._key]).as_py() < 2**63:
                yield f"it is {wider} in place of {recipes.type_name(type)}"


def _drops(form: object) -> bool:
    return "".join(str(form).split()).lower() == "hidden(null)"


def _widest(values: pa.Array) -> int:
    """Return the most bytes that one of these takes in a row."""
    if not pa.types.is_string(values.type):
        return 32
    return 32 + (pc.max(pc.binary_length(values)).as_py() or 0)
