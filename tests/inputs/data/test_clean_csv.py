"""A CSV file gives the same form and messages, whether or not Arrow reads what is clean in it."""

import math
import random

import numpy as np
import pyarrow as pa
import pytest

from presorted import InputError
from presorted.inputs.data import clean_csv, csv_columns
from presorted.inputs.data.csv_cells import CellReader
from presorted.inputs.files import text
from presorted_worker.spec.times import INSTANTS
from support.data_files import from_csv, packed

KINDS = {
    "floats": lambda rng: rng.choice([repr, "{:.3f}".format])(rng.lognormvariate(0, 9)),
    "thousandths": lambda rng: f"{rng.uniform(1, 999):.3f}",
    "integers": lambda rng: str(rng.randrange(-5, 50)),
    "commas": lambda rng: f"{rng.uniform(-9, 9):.2f}".replace(".", ","),
    "days": lambda rng: f"2026-02-{rng.randint(1, 28):02}",
    "times": lambda rng: f"2026-01-{rng.randint(10, 31)} 09:30:{rng.uniform(10, 59):.9f}",
    "offsets": lambda rng: f"1999-12-31T23:{rng.randint(10, 59)}" + rng.choice(["Z", "-03:30"]),
    "labels": lambda rng: rng.choice(["view", "a, b", 'say "hi"', "é", "007"]),
}
ODD_CELLS = [
    *("", " ", '""', "NA", "nan", "-NaN", "nan(1)", "None", "-", ".", "\u2013", "\u00a0", "\t"),
    *("inf", "-Infinity", "1e301", "1e999", "1e-999", "1e", "+1", "+-1", "1.", ".5", "1.e2", "-0"),
    *("0x1f", "1_000", "1 000", "1.234", "1,234", '"1,5"', "1,", "\u22121", "\u0663", "12 ms"),
    *("-2", "9" * 30, " 7 ", '"7" ', ' "7"', '" 7"', '"7"8', '7"', '"', '"a\nb"', '"a"" ,b"'),
    *("Total", "Aggregated", "# note", "#group", "\ufeff1", "1\x1a", "\0", "\udce9", "\r"),
    *("2026-02-30", "2026-01-01 24:00", "2026-01-01T10:00:60", "2026-01-01 10:00+24:00"),
    *("2026-01-01+01:00", "2026-01-01 10:00+0130", "2026-01-01 10:00", "1700-01-01", "1/2/2026"),
]


def random_file(rng, faults):
    """Return a file's bytes, and options that suit it."""
    kind, delimiter = rng.choice(list(KINDS)), rng.choice(",,;\t|")
    names = rng.sample(["name", "count", "note"], rng.randrange(4))
    names.insert(rng.randint(0, len(names)), rng.choice(["value", "user_id"]))
    column = next(name for name in names if name in ("value", "user_id"))
    makers = {column: KINDS[kind], "count": lambda rng: str(rng.randrange(9))}
    always_quoted, missing = rng.random() < 0.3, rng.choice([[], [], [""], ["NA", "null"]])

    def written(cell):
        needed = always_quoted or any(mark in cell for mark in (delimiter, '"'))
        return '"{}"'.format(cell.replace('"', '""')) if needed else cell

    rows = [[makers.get(name, KINDS["labels"])(rng) for name in names] for _ in range(40)]
    for row in rng.sample(rows[8:], 5) if missing else ():
        row[names.index(column)] = rng.choice(missing)
    rows = [list(map(written, row)) for row in rows]
    for _ in range(faults):
        row = rng.choice([*rows, *[rows[-1]] * 5])
        if (chance := rng.random()) < 0.7:
            row[rng.choice([0, -1, names.index(column) % len(row)])] = rng.choice(ODD_CELLS)
        elif chance < 0.8:
            row[:] = ["Total", *row[1:]]
        else:
            others = [names, names[::-1], [""], [""] * len(names), [*row, "1"], row[1:] or [" "]]
            rows.insert(rng.choice([0, len(rows), rng.randrange(40)]), list(rng.choice(others)))
    options = [f'column="{column}"']
    if rng.random() < 0.15:
        options = [f"column={names.index(column) + 1}"]
    else:
        rows[:0] = [["Report"], [""]] * (rng.random() < 0.2) + [list(map(written, names))]
        options += [f'where="name{rng.choice(["=view", "!=é", "=*"])}"'] * (
            "name" in names and rng.random() < 0.6
        )
        options += ['weights="count"'] * ("count" in names and rng.random() < 0.5)
    options += ["discrete=true"] * (kind == "labels" or rng.random() < 0.1)
    options += ['decimal=","'] * (kind == "commas" and len(names) == 1)
    end = rng.choice(["\n", "\r\n"])
    content = end.join(map(delimiter.join, rows)) + rng.choice(["", end])
    content = content.encode(rng.choice(["utf-8", "utf-8-sig"]), "surrogateescape")
    return packed(content, "gzip") if rng.random() < 0.1 else content, ", ".join(options)


@pytest.fixture
def compare(tmp_path, notes, monkeypatch):
    """Return a function that reads a file in both ways, and gives the rows that Arrow read."""
    batches, rows = clean_csv.CleanCsv.batches, []

    def counted(*arguments):
        for batch in batches(*arguments):
            rows.append(len(batch[0]))
            yield batch
        rows.append(None)

    def outcome(content, options, least_bytes):
        monkeypatch.setattr(csv_columns, "_ARROW_BYTES", least_bytes)
        notes.clear()
        try:
            result = str(from_csv(tmp_path, content, options))
        except InputError as error:
            result = f"refused: {error}"
        return result, [(record.levelname, record.getMessage()) for record in notes.records]

    def both(content, options=""):
        rows.clear()
        assert outcome(content, options, 0) == outcome(content, options, math.inf), content[:4000]
        return {"rows": sum(filter(None, rows)), "to the end": None in rows}

    monkeypatch.setattr(clean_csv.CleanCsv, "batches", counted)
    return both


@pytest.fixture
def small_pieces(monkeypatch):
    """Make a file of 40 rows span many batches and blocks."""
    monkeypatch.setattr(csv_columns, "_BATCH_ROWS", 4)
    monkeypatch.setattr(text, "_BLOCK", 40)
    monkeypatch.setattr(clean_csv, "_BLOCKS", 3)
    monkeypatch.setattr("presorted.inputs.data.forms.MAX_SLICES", 50)


@pytest.mark.usefixtures("small_pieces")
def test_arrow_reads_clean_files_with_the_same_result(compare):
    rng = random.Random(1)
    found = [compare(*random_file(rng, faults=0)) for _ in range(60)]
    assert sum(each["to the end"] for each in found) >= 45


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("files", [100, pytest.param(600, marks=pytest.mark.slow)])
def test_whatever_is_odd_in_a_file_gives_the_same_result(compare, files):
    rng = random.Random(files)
    found = [compare(*random_file(rng, faults=rng.randint(1, 3))) for _ in range(files)]
    handed_over = [each for each in found if each["rows"] and not each["to the end"]]
    assert len(handed_over) > files / 10


@pytest.mark.parametrize(
    ("kind", "decimal", "unit"),
    [
        ("floats", ".", ""),
        ("integers", None, ""),
        ("commas", ",", ""),
        *((kind, None, INSTANTS) for kind in ("days", "times", "offsets")),
    ],
)
def test_a_cell_that_arrow_accepts_has_the_value_that_the_careful_reader_gives(kind, decimal, unit):
    rng, accepted = random.Random(2), 0
    cells = [cell for cell in ODD_CELLS if not text.is_undecoded(cell)]
    for _ in range(500):
        cell = list(KINDS[kind](rng))
        at = rng.randrange(len(cell) + 1)
        cell[at : at + rng.randrange(2)] = rng.choice("0123456789.,eE+-:TZ _")
        cells.append("".join(cell))
    for cell in cells:
        reader = CellReader(decimal, None, ";", False, list, [], unit)
        try:
            values = clean_csv._numbers(pa.array([cell]), reader)
        except (clean_csv.NotClean, pa.ArrowInvalid):
            continue
        accepted += 1
        assert np.array_equal(values, [reader.read(cell)], equal_nan=True), cell
        assert reader.decimal == decimal
    assert accepted > 30


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([f"a,{number}" for number in range(11_000)], ""),
        ([f"a,{number}" for number in [*range(10_998), 5, 10_999]], ""),
        ([f"a,{number}" for number in range(11_000)], "discrete=true"),
        ([f"a,{'x' * 30}{number}" for number in range(11_000)], "discrete=true"),
        ([f"n{number},1" for number in range(2000)] + ["Aggregated,1", "a,1"], ""),
        (["a,1"] * 300 + [f"{'x' * 140_000},1"], ""),
    ],
)
def test_limits_and_warnings_do_not_depend_on_the_size_of_a_batch(compare, rows, options):
    compare("\n".join(["name,id", *rows]).encode(), f'column="id", {options}')
