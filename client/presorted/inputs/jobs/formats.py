"""A batch file in CSV, JSON or TOML, split into records of names and values with their lines.

Numbers with a point or an exponent stay text, so that none passes through a float.
"""

import json
import re
import tomllib
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

from presorted.inputs.files.csv_file import CsvFile, Header, Row, check_width
from presorted.inputs.files.text import LineError, PlainFile, folded, read_blocks, trim
from presorted_worker.spec.errors import InputError, quoted, shortened, unknown

# These fields are ignored.
NOTE_FIELDS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
# These are the folded names of the field that holds the columns beside the key.
WITH_FIELDS = ("with", "withcolumns")

_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]]+|(?:#|//).*)*+")
_NEXT_OBJECT = re.compile(r"\n[ \t]*(?=\{)|\Z")
_TOML_TABLE = re.compile(r"""[ \t]*\[\[[ \t]*["']?(\w+)["']?[ \t]*\]\]""")
_TOML_STRING_OR_COMMENT = r"""
      "{3} (?: [^"\\]++ | \\. | "(?!"") )*+ "{0,5}  |  " (?: [^"\\\n]++ | \\. )*+ "?
    | '{3} (?: [^']++ | '(?!'') )*+ '{0,5}  |  ' [^'\n]*+ '?  |  \# [^\n]*+
"""
_TOML_NEXT_JOB = re.compile(
    rf"""(?: {_TOML_STRING_OR_COMMENT} | [^"'\#\[,]++  |  (?! \[\[ ) [\[,] (?! \s*+ \{{ )
        )*+  # Strings, comments and all else are passed over,
        (?: (?P<job> \[\[ | [\[,] \s*+ \{{ ) | \Z )  # up to a [[job]] or an inline table in a list.
    """,
    re.VERBOSE | re.DOTALL,
)
_TOML_KEY = re.compile(
    rf"""(?: (?P<bare> [\w-]++ ) | " (?P<basic> [^"\\\n]*+ ) " | ' (?P<literal> [^'\n]*+ ) ' )
        [ \t]*+ (?P<is_key> [=.\]] )  |  {_TOML_STRING_OR_COMMENT}  |  [\w-]++
    """,
    re.VERBOSE | re.DOTALL,
)
# Text that is copied from a page brings no-break spaces and Markdown's fences, which TOML forbids.
_TOML_PASTED = re.compile(
    rf"(?P<kept> {_TOML_STRING_OR_COMMENT} ) | \u00a0++ | ^```\w*+$",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_TOML_OPENING = re.compile(r"""["']?seed["']?\s*=|\[\s*["']?define\b""", re.IGNORECASE)
_TOML_LISTS = {"job": "job", "jobs": "job", "schedule": "schedule", "schedules": "schedule"}
# This finds the first line that is neither blank nor a comment.
_FIRST_CONTENT = re.compile(r"(?:\s++|[#/].*+)*+(.*)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")


class Numeral(str):
    """A number of TOML with a point or an exponent, as it was written."""

    __slots__ = ()


class Record(NamedTuple):
    """A row, an object or a table of a batch file.

    In TOML, `find` gives the line of a definition or a column, and `find_field` that of a field.
    """

    line: int
    pairs: list[tuple[str, Any]]
    kind: str = ""  # In TOML it is "job", "schedule", "define" or "seed".
    find: Callable[[str], int | None] | None = None
    find_field: Callable[[str], int | None] | None = None

    def line_of_field(self, name: str) -> int:
        """Return the line of a field, however it is written, or its own if it has no such field."""
        keys = [key for key, _ in self.pairs if folded(key) == folded(name)]
        if keys and self.find_field:
            return self.find_field(keys[0]) or self.line
        return self.line

    def line_of(self, name: str) -> int:
        """Return the line of one of its definitions or columns."""
        if self.find:
            return self.find(name) or self.line
        return self.line


Records = Iterator[Record | LineError]


def other_column(key: str) -> str | None:
    """Return the column's name in a field such as `with.user`, or None for another field."""
    prefix, dot, name = key.partition(".")
    return trim(name) if dot and folded(prefix) in WITH_FIELDS else None


class TooManyJobs(LineError):
    def __init__(self, line: int, most: int) -> None:
        super().__init__(line, f"a batch may hold at most {most:,} jobs")


def read_records(
    file: PlainFile, fields: Collection[str], encoding: str | None, most: int
) -> Records:
    """Yield each record or its fault. A fault that hides the rest of the file is raised instead.

    So is a record beyond the first `most`.
    """
    text = "".join(read_blocks(file, encoding))
    content = _FIRST_CONTENT.match(text)
    first = content[1].strip() if content else ""
    if not first:
        return
    opens_as_toml = _TOML_OPENING.match(first) and any(map(_TOML_TABLE.match, text.split("\n")))
    if file.suffix == ".toml" or _TOML_TABLE.match(first) or opens_as_toml:
        _count_toml_jobs(text, most)
        yield from _toml(text)
        return
    if file.suffix in (".jsonl", ".ndjson", ".json") or re.match(r"\{|\[\s*(\{|$)", first):
        records = _json(text)
    else:
        records = _csv(CsvFile(file, encoding), fields)
    for count, record in enumerate(records):
        if count == most:
            raise TooManyJobs(record.line, most)
        yield record


def _csv(table: CsvFile, fields: Collection[str]) -> Records:
    known = set(map(folded, fields))
    header = table.find_header(lambda names: len(known.intersection(map(folded, names))))
    if header is None:
        raise InputError(f"it has no header that names fields ({', '.join(fields)})")
    names = [folded(name) for name in header.names]
    for name in header.names:
        if name and folded(name) not in known | NOTE_FIELDS and not other_column(name):
            yield LineError(header.line, unknown("field", name, fields))
    for name in fields:
        if names.count(folded(name)) > 1:
            yield LineError(header.line, f"two columns are called {name!r}")
    for line, text in table.first_lines():
        if line < header.line and not text.startswith("#"):
            cells = table.header_at(line).names
            above = dict(zip(names, cells, strict=False))
            if above.get("out") and above.get("n", "")[:1].isdigit():
                yield LineError(line, "it looks like a job, but lies above the header")
    # A field that is doubled has been reported once, so only the first is read.
    wanted = [
        at
        for at, name in enumerate(header.names)
        if other_column(name) or (names[at] in known and names.index(names[at]) == at)
    ]
    # A note, or the name of a column, may well start with #.
    comments = names[0] not in NOTE_FIELDS | {"column"}
    for line, cells in table.body(header):
        if comments and _is_comment(cells[0]):
            continue
        try:
            _check_cells((line, cells), header)
        except LineError as error:
            yield error
            continue
        yield Record(line, [(header.names[at], cells[at]) for at in wanted if at < len(cells)])


def _is_comment(cell: str) -> bool:
    """Tell whether a row's first cell opens a comment, or is the fence of text from Markdown."""
    return cell.startswith(("#", "```")) and not _SPREADSHEET_ERROR.fullmatch(cell)


def _check_cells(row: Row, header: Header) -> None:
    line, cells = row
    for index, cell in enumerate(cells):
        if _SPREADSHEET_ERROR.fullmatch(cell):
            raise LineError(line, f"{quoted(cell)} is a spreadsheet's error, not a value")
        if cell.count("(") > cell.count(")") and any(")" in rest for rest in cells[index + 1 :]):
            raise LineError(
                line,
                f"{quoted(cell)} is cut at a {header.delimiter!r}; "
                'put the whole distribution in double quotes, as in "normal(0, 1)"',
            )
    check_width(row, header)
    for name, cell in zip(header.names, cells, strict=False):
        if cell and not name:
            raise LineError(line, f"{quoted(cell)} is in a column with no name")


def _json(text: str) -> Records:
    """Yield the object on each line.

    Objects that span lines, or that stand in an array, are read too.
    """
    decoder = json.JSONDecoder(
        object_pairs_hook=lambda pairs: Record(0, pairs), parse_float=str, parse_constant=float
    )
    start = end = 0
    line = 1
    while True:
        gap = _BETWEEN_OBJECTS.match(text, end)
        assert gap is not None
        line += text.count("\n", start, gap.end())
        start = gap.end()
        if start == len(text):
            break
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            value = error
        if isinstance(value, Record):
            yield Record(line, value.pairs)
            continue
        if isinstance(value, json.JSONDecodeError):
            cause = f"{value.msg.removesuffix(' at')} at line {value.lineno}, column {value.colno}"
            yield LineError(line, f"this is not valid JSON ({cause})")
        else:
            yield LineError(line, 'expected an object such as {"n": 1000, "out": "keys"}')
        following = _NEXT_OBJECT.search(text, start)
        assert following is not None
        end = following.end()
    if text.lstrip().startswith("[") and not text.rstrip().endswith("]"):
        yield LineError(line - 1, "the array is not closed; is the file cut short?")


def _count_toml_jobs(source: str, most: int) -> None:
    """Refuse too many jobs at once, since `tomllib` parses only a whole file, and slowly."""
    jobs = (match for match in _TOML_NEXT_JOB.finditer(source) if match["job"])
    if extra := next(islice(jobs, most, None), None):
        raise TooManyJobs(source.count("\n", 0, extra.end()) + 1, most)


class _TomlKeys:
    """The lines of a document's keys, which `tomllib` does not tell."""

    def __init__(self, source: str) -> None:
        self._source = source

    @cached_property
    def _lines(self) -> dict[str, list[int]]:
        lines: dict[str, list[int]] = {}
        line = 1
        counted = 0  # Line ends are counted up to here.
        for match in _TOML_KEY.finditer(self._source):
            if not match["is_key"]:
                continue
            line += self._source.count("\n", counted, match.start())
            counted = match.start()
            key = match["bare"] or match["basic"] or match["literal"]
            lines.setdefault(key, []).append(line)
        return lines

    def first(self, start: int, key: str) -> int | None:
        """Return the first line from `start` on that has this key."""
        lines = self._lines.get(key, [])
        at = bisect_left(lines, start)
        return lines[at] if at < len(lines) else None

    def column(self, start: int, name: str) -> int | None:
        """Return the line of a column of the job at `start`. A field may have the same name."""
        tables = (self.first(start, key) for key in ("with", "with_columns", "with-columns"))
        found = min(filter(None, tables), default=None)
        return self.first(found, name) if found else None


def _toml(source: str) -> Records:
    if "\u00a0" in source or "```" in source:
        source = _TOML_PASTED.sub(lambda match: match["kept"] or " ", source)
    lines = source.removesuffix("\n").split("\n")
    try:
        document = tomllib.loads(source, parse_float=Numeral)
    except (ValueError, RecursionError) as error:
        fault = str(error) if isinstance(error, tomllib.TOMLDecodeError) else "a value is too big"
        place = re.search(r"at line (\d+)", fault)
        line = int(place[1]) if place else len(lines)
        raise LineError(line, f"this is not valid TOML: {shortened(fault, 200)}") from None
    starts: dict[str, list[int]] = {}
    for line, text in enumerate(lines, 1):
        if match := _TOML_TABLE.match(text):
            starts.setdefault(match[1], []).append(line)
    keys = _TomlKeys(source)
    for key, tables in islice(document.items(), 100):  # The rest could only add to the errors.
        named = re.compile(rf"""[\s\["']*{re.escape(key)}\b""")
        first = next((line for line, text in enumerate(lines, 1) if named.match(text)), 1)
        listed = isinstance(tables, list) and all(isinstance(each, dict) for each in tables)
        if folded(key) == "seed":
            yield Record(first, [(key, tables)], "seed")
            continue
        if folded(key) == "define" and isinstance(tables, dict):
            yield Record(first, list(tables.items()), "define", partial(keys.first, first))
            continue
        if folded(key) not in _TOML_LISTS or not listed:
            expected = "[[job]] tables, [[schedule]] tables, [define] and seed"
            yield LineError(first, f"expected only {expected}, not {quoted(key)}")
            continue
        places = starts.get(key) or [line for line, text in enumerate(lines, 1) if "{" in text]
        if len(places) != len(tables):  # several inline tables share a line
            places = [first] * len(tables)
        kind = _TOML_LISTS[folded(key)]
        for line, table in zip(places, tables, strict=True):
            find = partial(keys.column, line)
            find_field = partial(keys.first, line)
            yield Record(line, list(table.items()), kind, find, find_field)
