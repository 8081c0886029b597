"""Lists of constants in `case` and `digitize`: their meaning, their cost and their brief form."""

import gc
import random
import re
from decimal import Decimal
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted import InputError
from presorted.job_arguments import make_table
from presorted_worker.dataset import index
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet.part_writer import estimate_bytes
from presorted_worker.spec import codec, parser
from presorted_worker.spec.expressions import parsing
from presorted_worker.spec.expressions.parsing import abridge
from presorted_worker.spec.job import Spec
from presorted_worker.spec.parser import quote
from support.command import quick_cli

AWKWARD = [
    "{date}",
    "{x}",
    "",
    "\0",
    "a\nb",
    "\"'",
    "'",
    '"',
    "\\",
    "\\n",
    "], [1",
    "é日😀",
    "null",
    "“q”",
]
SUBJECTS = [
    "integers(-1, 5)",
    'cast(nullable(integers(0, 3), 0.3), "int8")',
    "mixture([integers(0, 3), integers(2^64 - 2, 2^64)])",
    "integers(0, 6) / 2",
    'cast(integers(0, 6) / 2, "decimal(3, 1)")',
]
KINDS = [
    ["0", "-3", "7", "null"],
    ["1", "0.5", "-1e50", "9007199254740993", "null"],
    ["-1", "2", "18446744073709551615"],
    ["100000000000000000000001", "0.1", "1.00000000000000000001", "3"],
    ["true", "false", "null"],
    ['"a"', '""', '"longer"', "null"],
    ['"2026-01-01"', '"2026-01-02T03:00"', "null"],
]
DEFAULTS = ["x", "text(2)", 'cast(x, "decimal(30, 2)")', 'cast("2026-05-05", "date")', "null"]


def _listed(items):
    return f"[{', '.join(map(str, items))}]"


def _cells(text, n=50, **earlier):
    table = presorted.table(n, seed=1, with_columns={**earlier, "y": text})
    return table.to_arrow()["y"].to_pylist()


def _spec(**columns):
    table = make_table(n=40, seed=1, with_columns=columns)
    return Spec(n=40, seed=1, distribution=table.distribution, with_columns=table.with_columns)


def _outcome(subject, text):
    try:
        spec = _spec(x=subject, y=text)
    except InputError:
        return "refused"
    try:
        cells = next(Rows(spec).batches(0, 40, 40))["y"].to_pylist()
    except InputError as error:
        cells = re.search(r"at rank \d+", str(error))[0]
    return spec.terms["y"].type, spec.width, cells


@pytest.mark.parametrize("subject", SUBJECTS)
def test_a_list_and_braces_mean_what_a_branch_for_each_constant_does(subject):
    generator = random.Random(subject)
    built = 0
    for kind in KINDS * 4:
        items = generator.choices(kind, k=3)
        default = generator.choice(["", *(f", {each}" for each in [*kind, *DEFAULTS])])
        braces = f"case(x, {{0: {items[0]}, 1: {items[1]}, 2: {items[2]}}}{default})"
        found = _outcome(subject, f"case(x, {_listed(items)}{default})")
        assert found == _outcome(subject, braces)
        # Among expressions, each constant has a node and a term.
        with mock.patch.object(parsing, "_has_calls", lambda _: True):
            parsing._parse.cache_clear()
            assert found == _outcome(subject, braces), braces
        parsing._parse.cache_clear()
        built += found != "refused"
    assert built > 10


def test_a_list_may_hold_expressions():
    assert _cells("case(x, [x + 10, 5, null])", 3, x="sequence(0)") == [10, 5, None]


@pytest.mark.parametrize(
    ("text", "stored", "level"),
    [
        ("case(x,[1,-2.50,1e3,NULL,])", "case(x, [1, -2.5, 1000.0, null])", 4),
        ("case(x, [0] * 2 + [2^3])", "case(x, [0, 0, 8])", 4),
        ("case(x, [0.10000000000000001])", "case(x, [0.1])", 4),
        ("case(x, [x, 1])", "case(x, [x, 1])", 4),
        ("case(x,{0:'a',1:null},'b')", 'case(x, {0: "a", 1: null}, "b")', 3),
        ("digitize(x, bins=(1, 2))", "digitize(x, [1, 2])", 4),
        ('cast(format("{x}"), "decimal(9, 2)")', 'cast(format("{}", x), "decimal(9, 2)")', 4),
    ],
)
def test_stored_text_and_level(text, stored, level):
    spec = _spec(x="integers(0, 1)", y=text)
    assert (str(spec.with_columns[1].form), spec.level, spec.format) == (stored, level, level)


def test_a_plain_list_is_read_as_it_is_token_by_token():
    generator = random.Random(1)
    items = [*map(quote, AWKWARD), "0", "-0", "-0.0", "12", "1.50", "-1e-3", "2E+2", "true", "null"]
    items += ["01", "1.", "1_0", "- 1", "1 -2", "nulls", "e", r'e"\q"', "1e99999", '"a" "b"', ""]

    def read(text):
        parser.parse_exactly.cache_clear()
        try:
            return repr(parser.parse_syntax(text))
        except InputError as error:
            return str(error)

    for _ in range(500):
        a, b, c, d = generator.choices(items, k=4)
        text = generator.choice([f"[{a},{b} ,\n{c}] * 2", f"f({{{a}: {b}, {c}:{d}}}, 1)"])
        with mock.patch.object(parser, "PLAIN_LIST", re.compile("(?!)")):
            slowly = read(text)
        assert read(text) == slowly


def test_text_is_data(tmp_path, caplog):
    columns = {
        "null": "sequence(0)",
        "y": f'case(col("null"), {_listed(map(quote, AWKWARD))[:-1]}, null])',
    }
    dataset = presorted.build(len(AWKWARD) + 1, out=tmp_path / "d", with_columns=columns, seed=1)
    assert pq.read_table(dataset.files[0])["y"].to_pylist() == [*AWKWARD, None]
    assert presorted.verify(dataset, regenerate=True).ok
    assert not caplog.records


def test_a_constant_that_cannot_be_cast_fails_only_the_rows_that_take_it():
    text = 'cast(case(x, [1, null, 300]), "int8")'
    assert _cells(text, 2, x="sequence(0)") == [1, None]
    with pytest.raises(InputError, match=r"at rank 2, .* does not fit in int8, given 300"):
        _cells(text, 3, x="sequence(0)")


def test_text_is_cast_to_a_decimal_with_all_its_digits():
    texts = ["9" * 36 + ".99", "-0.125", ".135", "+1e2"]
    cast = f'cast(case(x, {texts}), "decimal(38, 2)")'
    assert _cells(cast, 4, x="sequence(0)") == [*map(Decimal, [texts[0], "-0.12", "0.14", "100"])]
    for bad in ("", "nan", "1,5", "1_0", "9" * 37):
        with pytest.raises(InputError, match=r"plain digits|does not fit"):
            _cells(f'cast(case(x, ["{bad}"]), "decimal(38, 2)")', 1, x="sequence(0)")


@pytest.mark.parametrize(
    "x", ["sequence(-9)", "sequence(0) % 700", "-sequence(-999)", "normal(500, 400)"]
)
@pytest.mark.parametrize("count", [1, 2, 3, 7, 1000])
def test_digitize_is_numpys_in_any_order(x, count):
    edges = sorted(np.random.default_rng(count).integers(0, 1000, count).tolist())
    columns = {"x": x, "y": f"digitize(x, {edges})"}
    table = presorted.table(2000, seed=1, with_columns=columns).to_arrow()
    assert table["y"].to_pylist() == np.digitize(table["x"].to_pylist(), edges).tolist()


def test_an_edge_keeps_its_long_digits_only_beside_a_decimal():
    text = "digitize(x, [1.00000000000000000001])"
    assert _cells(text, 1, x='cast(1, "decimal(30, 25)")') == [0]
    assert _cells(text, 1, x="1.0") == [1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("digitize(value, [2, 1])", "never decrease, and 1 follows 2"),
        ("digitize(value, [1, null])", "each edge must be a number, not null"),
        ("digitize(value, [true])", "each edge must be a number, not true"),
        ('digitize(cast(value, "timestamp"), [1])', "an ISO time in quotes, not 1"),
        ('digitize(cast(value, "timestamp"), ["May"])', "must be an ISO date"),
        ("digitize(value, 3)", "a list of constants"),
        ("digitize(value, [value])", "a list of constants"),
        ("digitize(text(1), [1])", "a number or a time"),
        ("digitize(value, [inf])", "must be finite"),
        ("case(value, [])", "or with a list"),
        ("case(value, [[1]])", "expected a constant"),
        ('case(value, [1, "a"])', '1 is int64 and "a" is string'),
        ("case(text(1), [1])", "is string"),
        (r'case(value, [e"\ud800"])', "valid Unicode"),
        (f"case(value, {[0] * 10_002})", "at most 10,001 items"),
    ],
    ids=lambda each: each[:40],
)
def test_bad_lists_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        _spec(y=text)


@pytest.mark.parametrize(
    "text",
    [
        f"case(x, {list(range(10_001))}, 0.5)",
        f"case(x, {dict.fromkeys(range(10_001), 'a')})",
        f'case(cast(x, "decimal(9, 2)"), {dict.fromkeys(range(10_001), 1.5)})',
        f"digitize(x, {list(range(10_001))})",
    ],
    ids=["list", "braces", "decimal", "digitize"],
)
def test_no_constant_is_held_as_a_node_or_a_term(text):
    spec = _spec(x="integers(0, 9)", y=text)
    assert len(list(spec.with_columns[1].form.walk())) < 20
    assert len(list(spec.terms["y"].walk())) < 20


def test_columns_of_one_row_reach_the_writer_with_the_same_codes(tmp_path):
    rows = range(5000)
    columns = {
        "row": "hidden(floor(uniform * 5000))",
        "a": f"case(row, {[each / 4 for each in rows]})",
        "b": f'cast(case(row, {list(rows)}), "int32")',
        "c": f"case(row, {[f'text {each}' for each in rows]})",
        "d": f"case(row, {_listed(f'{str(each)!r}' if each % 9 else 'null' for each in rows)})",
    }
    dataset = presorted.build(40_000, out=tmp_path / "d", with_columns=columns, seed=1)
    _, *arrays = next(Rows(dataset.spec).coded(0, 40_000, 40_000))
    assert len({each.indices.buffers()[1].address for each in arrays[:3]}) == 1
    chunks = pq.read_metadata(dataset.files[0]).row_group(0)
    assert all(chunks.column(place).has_dictionary_page for place in (1, 3, 4))
    table = pq.read_table(dataset.files[0])
    assert table["d"].to_pylist() == [str(b) if b % 9 else None for b in table["b"].to_pylist()]


@pytest.fixture
def large(tmp_path):
    """Give a dataset of a dozen parts, whose footers are most of their bytes."""
    columns = {"row": "hidden(integers(0, 6433))", "y": f"case(row, {['é' * 9] * 6433})"}
    return presorted.build(12, out=tmp_path / "d", with_columns=columns, rows_per_file=1, seed=1)


def test_a_long_list_is_shown_by_its_count(large):
    brief = "case(row, [6,433 values])"
    found = presorted.info(large)
    assert len(found.schema[1]["form"]) > 6433
    assert abridge(found.schema[1]["form"]) == brief
    for shown in (repr(found), repr(large.spec), repr(large.spec.with_columns[1].form)):
        assert "[6,433 values]" in shown
        assert len(shown) < 3000
    with pytest.raises(InputError, match=re.escape(f"in sqrt({brief}): it needs")):
        _cells(f"sqrt({found.schema[1]['form']})", row="0")


def test_the_estimate_counts_the_footers(large):
    size = presorted.info(large).bytes
    assert size <= estimate_bytes(large.spec) < 1.05 * size


def test_many_footers_are_parsed_once_and_are_not_all_held(large, monkeypatch):
    def held():
        return sum(isinstance(each, pq.FileMetaData) for each in gc.get_objects())

    monkeypatch.setattr(index, "_HELD_BYTES", 2**20)
    codec._decoded.cache_clear()
    gc.collect()
    before = held()
    gc.disable()
    try:
        dataset = presorted.open(large.path)
        assert pa.table(dataset).num_rows == 12
        assert held() - before <= 3
    finally:
        gc.enable()
    assert presorted.verify(large.path).ok
    assert codec._decoded.cache_info().misses == 1


@pytest.mark.slow
def test_commands_and_schedules_neither_print_a_list_nor_fill_it_in(
    shared_service, tmp_path, caplog
):
    texts = ["{date}", "{x}", *(f"filler {each}" for each in range(500))]
    columns = {"row": "hidden(sequence(0) % 2)", "y": f"case(row, {texts})"}
    client = shared_service.client
    window = 'timestamps("{date-1}", "{date}")'
    status = client.add_schedule(
        "lists", 2, cron="0 0 * * *", out="lists/{date}", distribution=window, with_columns=columns
    )
    assert not [each for each in caplog.messages if "column" in each]
    (job,) = client.run_schedule("lists", at="2026-01-02")
    job.wait()
    out = shared_service.root / "lists/2026-01-02"
    assert presorted.open(out).to_arrow()["y"].to_pylist() == texts[:2]
    options = [part for pair in columns.items() for part in ("--with", " = ".join(pair))]
    commands = [
        ("info", out),
        ("run", "-n", 2, "--out", tmp_path / "d", "--dry-run", *options),
        ("schedule", "list", "--broker", shared_service.server.url),
    ]
    shown = [repr(status), *(quick_cli(*command).stdout for command in commands)]
    assert "case(row, [502 values])" in shown[1]
    assert not [each for each in shown if "filler" in each]
    assert "filler 499" in quick_cli("info", out, "--json").stdout
