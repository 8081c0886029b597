"""A file's definitions and seed give the jobs that one would get by writing them out."""

import json

import pytest

from presorted import InputError
from presorted.inputs.jobs.batch import read_batch
from presorted.job_arguments import make_request
from presorted_worker.spec.codec import decode_spec, encode_spec
from support.command import in_process

JOB = '[[job]]\nout = "a"\nn = 10\ncolumn = "id"\ndistribution = "sequence(1)"\n'
SHOP = """seed = 7

[define]
scale = 1
customers = "1e5 * scale"
country = 'per(customer, choice(["DE", "FR", "JP"], weights=[3, 2, 1]))'

[[job]]
out = "shop/customers"
n = "customers"
column = "customer"
distribution = "sequence(1)"
with_columns = { country = "country" }

[[job]]
out = "shop/orders"
n = "10 * customers"
with_columns = { customer = "zipf(0.7, items=customers)", country = "country" }
"""


@pytest.fixture
def read(tmp_path):
    def specs(text, settings=None, name="jobs.toml", **defaults):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return [job.spec for _, job in read_batch(tmp_path / name, defaults, None, settings)]

    return specs


@pytest.fixture
def errors(read, tmp_path):
    def listed(*arguments, **options):
        with pytest.raises(InputError) as error:
            read(*arguments, **options)
        return [line[len(f"{tmp_path}/jobs.toml, ") :] for line in str(error.value).splitlines()]

    return listed


def last_form(spec):
    return str(spec.with_columns[-1].form)


def assert_starts(found, expected):
    assert len(found) == len(expected), "\n".join(found)
    assert [line[: len(start)] for line, start in zip(found, expected, strict=True)] == expected


@pytest.mark.parametrize(
    ("definitions", "used", "written_out"),
    [
        ('a = "1e5 * 0.01"', "id % a", "id % 1000"),
        ("a = 2.0", "id * a", "id * 2"),
        ("a = 1_000.5", "id * a", "id * 1000.5"),
        ('a = "1 / 3"\nb = "a * 3"', "id % b", "id % 1"),
        ('a = "2.5M"', "zipf(1, items=a)", "zipf(1, items=2500000)"),
        ('a = "max(1, round(0.3))"', "integers(0, ceil(a / 7) + 1)", "integers(0, 2)"),
        ('a = "id + 1"', "a * 2", "(id + 1) * 2"),
        ("a = -2", "a ^ 2 + id", "4 + id"),
        ("scale = 3", "normal(scale=scale)", "normal(0, 3)"),
        ('a = "normal"', "a - a", "normal - normal"),
        ('a = "normal(0, 2)"', "truncate(a, 0)", "truncate(normal(0, 2), 0)"),
        ('a = ["x", "1.5"]\nb = [1.5, 2]', "choice(a, b)", 'choice(["x", "1.5"], [1.5, 2])'),
        (
            'a = "\'x\'"\nb = "id * 2"',
            'format("{a}{}{b:03}", 1)',
            'format("{}{}{:03}", "x", 1, id * 2)',
        ),
        ("a = 1", 'when(id > a, "a", "{a}")', 'when(id > 1, "a", "{a}")'),
        ('a = "5min"', "cast(id, 'timestamp') + a", "cast(id, 'timestamp') + '5min'"),
        ("a = true", "when(a, id, 0)", "when(true, id, 0)"),
        (
            'a = 2026-11-11\nb = "2026-11-12"',
            "timestamps(a, b)",
            "timestamps('2026-11-11', '2026-11-12')",
        ),
        ("a = '{1: 5}'", "case(id, a, 0)", "case(id, {1: 5}, 0)"),
        ("hour = 3", "hour(cast(id, 'timestamp')) + hour", "hour(cast(id, 'timestamp')) + 3"),
        ("id = 5", "id + 1", "id + 1"),
        ('id = 5\na = "id + normal"', "format('{id}{a}')", "format('{id}{}', id + normal)"),
        ('a = "hidden(normal)"\nb = "a + 1"', "b", "normal + 1"),
    ],
)
def test_a_definition_means_what_it_would_in_brackets(read, definitions, used, written_out):
    def table(head, text):
        (spec,) = read(f"{head}\n{JOB}seed = 1\nwith.x = {json.dumps(text)}")
        return spec

    found, expected = table(f"[define]\n{definitions}", used), table("", written_out)
    assert last_form(found) == last_form(expected)
    assert decode_spec(encode_spec(found), found.format) == found


def test_set_replaces_a_definition_and_all_that_follows_from_it(read):
    for scale, rows in (("10", 10**6), ("0.01", 1000), ("1/4", 25_000), ("2k", 2 * 10**8)):
        customers, orders = read(SHOP, {"scale": scale})
        assert (customers.n, orders.n) == (rows, 10 * rows)
        assert orders.with_columns[0].form.parameters["items"] == rows
        assert last_form(customers) == last_form(orders) == last_form(read(SHOP)[0])


def test_options_of_the_command_line_may_use_the_definitions(read):
    (spec,) = read(
        '[define]\nk = 4\n[[job]]\nout = "a"',
        n="2 * k",
        rows_per_file="1k",
        distribution="poisson(k)",
        with_columns={"x": "value % k"},
    )
    assert (spec.n, spec.rows_per_file, last_form(spec)) == (8, 1000, "value % 4")
    assert spec.distribution.parameters["lam"] == 4


def test_each_job_takes_its_seed_from_the_files_and_its_out(read):
    customers, orders = read(SHOP)
    assert (customers.seed, orders.seed) == (3792420351571959228, 625242453500416975)
    assert read(SHOP.replace("[[job]]", JOB + "[[job]]", 1))[1:] == [customers, orders]
    assert read(SHOP, seed="8") == read(SHOP.replace("seed = 7", "seed = 8"))
    other = read(SHOP + "seed = 5", seed="8")
    assert other[0].seed != customers.seed
    assert other[1].seed == 5
    assert last_form(other[0]) == last_form(other[1]) != last_form(customers)
    assert read("[define]\na = 1\n" + JOB, seed="8")[0].seed == 8


def test_a_per_has_one_seed_whether_another_is_a_column_or_a_definition(read):
    head = 'seed = 1\n[define]\na = "per(id, normal)"\nb = "a + per(id, normal)"\n' + JOB
    (both,) = read(head + 'with.a = "a"\nwith.b = "b"')
    (alone,) = read(head + 'with.c = "b"')
    first, second = (child.parameters["seed"] for child in alone.with_columns[0].form.children)
    assert first == both.with_columns[0].form.parameters["seed"] != second
    assert second == both.with_columns[1].form.children[1].parameters["seed"]


def test_every_mistake_is_listed_once_with_its_line(errors):
    lines = {
        "seed = -1": "seed must be a whole number",
        "[define]  # a = 1": None,
        '''note = """\n'x, a = 1'\n"""''': None,
        'a = "1 +"': "definition 'a': cannot read the expression '1 +'",
        'b = "a * 2"': None,
        "normal = 1": "definition 'normal': that is the name of a form",
        "seed = 3": "definition 'seed': the file's seed must stand above [define]",
        'c = "poisson(-1)"': "definition 'c': poisson: ",
        'd = "later + 1"': "definition 'd': a definition may use only earlier ones",
        "later = 5": None,
        '"k" = "latr * 2"': "definition 'k': unknown name 'latr'; did you mean 'later'?",
        'g = "2026-11-11 + 1"': "definition 'g': a date or time must stand in quotes",
        "h = {x = 1}": "definition 'h': it must be a number",
        '[[job]]\nout = "a"\nn = "b"\nwith.x = "d"\nwith.y = "k"': None,
        '[[job]]\nout = "b"': None,
        'n = "later / 2"': "n must be a whole number, not '2.5'",
        '[[job]]\nout = "c"': None,
        'n = "10 * latter"': "n: unknown name 'latter'; did you mean 'later'?",
        '[[job]]\nout = "d"\nn = 1': None,
        'distribution = "later"': "later is not one form",
        '[[job]]\nout = "e"\nn = 1': None,
        'order = "up"\n[job.with_columns]': "unknown order 'up'",
        'n = "zipf(1, items=latter)"': "column 'n': unknown name 'latter'",
        'p = "n + 1"': None,
        'q = "text(3) + 1"': "column 'q': in text(",
        'r = "q + 1"': None,
        "s = 'format(\"{nothing}\")'": "column 's': unknown earlier column 'nothing'",
    }
    text = ""
    expected = []
    for line, message in lines.items():
        if message:
            number = text.count("\n") + 1
            expected.append(f"line {number}: {message}")
        text += line + "\n"
    assert_starts(errors(text), expected)


@pytest.mark.parametrize(
    "count", ["3600 / step", "3600/Step_2", "ceil(3600 / step)", "2 * step", "rows", "rows/day"]
)
def test_a_length_in_a_count_is_named_at_the_line_of_the_count(count, errors):
    head = '[define]\nstep = "1.5min"\nStep_2 = "step"\nrows = "3600 / step"\n'
    (error,) = errors(f'{head}[[job]]\nout = "a"\nN = "{count}"')
    assert error.startswith("line 7: n: ") and 'holds the length "1.5min"' in error
    assert error.endswith("give that length in seconds, as 90")


def test_a_rates_unit_stays_one_beside_a_length_of_that_name(read, errors):
    head = '[define]\nday = "1d"\n[[job]]\nout = "a"\n'
    head += 'distribution = \'timestamps("2026-01-01", "2026-01-04", step=day)\'\n'
    assert read(head + 'n = "5/day"')[0].n == 15
    assert_starts(errors(head + 'n = "5/week"'), ["line 6: unknown unit of a rate 'week'"])


def test_a_bad_setting_is_named(errors):
    assert_starts(
        errors(SHOP, {"scal": "2", "customers": "ten"}),
        [
            "--set: unknown definition 'scal'; did you mean 'scale'?",
            "--set customers: unknown name 'ten'",
        ],
    )


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ("0,001", "with no comma"),
        ("1,500", "with no comma"),
        ("5m", "reads two ways"),
        ("2 * 10k", "write 10k as 10e3"),
        ("2026-11-11", 'write cast("2026-11-11", "timestamp")'),
    ],
)
def test_a_setting_that_could_be_misread_is_refused_with_advice(errors, value, advice):
    (error,) = errors(f'[define]\na = 1\n{JOB}with.x = "a + id"', {"a": value})
    assert advice in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "scale"], "--set must be NAME=VALUE"),
        (["--set", "a=1", "--set", "a=2"], "--set gives 'a' twice"),
        (["--set", "a=1", "-n", 1, "--out", "a"], "it needs --file"),
    ],
)
def test_set_is_refused_where_it_would_do_nothing(capsys, arguments, message):
    assert message in in_process(capsys, "run", "--dry-run", *arguments, code=2).err


def test_a_per_in_a_definition_needs_the_files_seed(errors):
    (error,) = errors(SHOP.replace("seed = 7", ""), seed=7)
    assert error.startswith("line 6: definition 'country': per needs the file's seed")


def test_an_unused_definition_may_name_a_column_that_no_job_has(read, notes):
    assert read('[define]\ntotal = "price * 2"\n' + JOB)
    (warning,) = notes.messages
    assert "line 2: definition 'total': unknown name 'price'" in warning


@pytest.mark.parametrize(
    ("first", "step", "limit"),
    [
        ("id", "A + A", "1,000 names and calls"),
        ("normal", "mixture([A, A])", "at most"),
        ("id", "format('{A}{A}')", "1,000 names and calls"),
        ("[1]", "A + A", "at most"),
        ("'x'", "[A, A]", "1,000 names and calls"),
        ("3", "A * A", "4,096 bits"),
        (f"'{'x' * 1000}'", "when(id > 1, A, A)", "500,000 characters"),
        ("id", "A + 1", "at most 40 deep"),
    ],
    ids=lambda value: value[:20],
)
def test_definitions_that_grow_at_each_level_meet_a_limit(errors, first, step, limit):
    levels = [f'a{level + 1} = "{step.replace("A", f"a{level}")}"\n' for level in range(200)]
    (error,) = errors(f'[define]\na0 = "{first}"\n{"".join(levels)}{JOB}with.x = "a200"')
    assert limit in error


def test_the_definitions_of_a_file_are_limited_together(errors):
    many = "".join(f"a{number} = 1\n" for number in range(1001))
    assert errors(f"[define]\n{many}{JOB}") == ["line 1: a file may hold at most 1,000 definitions"]
    long = f"[define]\na = \"'{'x' * 200_000}'\"\nb = 'a'\nc = 'a'\n{JOB}"
    assert_starts(errors(long), ["line 4: definition 'c': written out in full, the definitions"])
    wide = "".join(f'b{number} = "a + {number}"\n' for number in range(120))
    (error,) = errors(f'[define]\na = "{" + ".join(["id"] * 50)}"\n{wide}{JOB}')
    assert "10,000 names and operations" in error


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_the_file_reads_alike_however_it_is_saved(read, encoding, newline):
    saved = ("# The shop\n" + SHOP).replace("\n", newline).encode(encoding)
    assert read(saved) == read(saved, name="jobs.toml.txt") == read(SHOP)


def test_a_file_that_was_copied_from_a_page_reads_alike(read):
    pasted = SHOP.replace(" = ", "\u00a0=\u00a0").replace("DE", "D\u00a0E")
    assert read(f"```toml\n{pasted}```\n") == read(SHOP.replace("DE", "D\u00a0E"))


def test_a_title_that_looks_like_a_seed_leaves_a_csv_file_what_it_was(read):
    assert read("seed = 7\nn,out\n5,a\n", name="jobs.txt")[0].n == 5


WINDOW = "timestamps('2026-01-01', '2026-01-11')"
DAY = ["2026-01-02", "2026-01-03"]


@pytest.mark.parametrize(
    ("field", "cell", "value", "defined", "meant"),
    [
        ("between", " ".join(DAY), DAY, '["low", 2026-01-03]', {"between": DAY}),
        ("between", ", ".join(DAY), "..".join(DAY), '"low 2026-01-03"', {"between": DAY}),
        ("between", f"..{DAY[0]}", [None, DAY[0]], '"-inf..low"', {"between": [None, DAY[0]]}),
        ("ranks", "2:8", [2, 8], '"k:4 * k"', {"ranks": (2, 8)}),
        ("ranks", "2:", [2, None], '"k:"', {"ranks": (2, 1000)}),
        ("shard", "2/4", "2/4", '"k/4"', {"ranks": (500, 750)}),
    ],
)
def test_a_slice_is_a_field_in_every_format(read, field, cell, value, defined, meant):
    job = {"out": "a", "seed": 1, "distribution": WINDOW}
    expected = [make_request(n=1000, **job, **meant).spec]
    csv = f'n,out,seed,distribution,{field}\n1e2/day,a,1,"{WINDOW}","{cell}"'
    assert read(csv, name="jobs.csv") == expected
    assert read(json.dumps(job | {"n": "100/day", field: value}), name="jobs.json") == expected
    toml = "".join(f"{name} = {json.dumps(each)}\n" for name, each in job.items())
    head = '[define]\nk = 2\nlow = 2026-01-02\n[[job]]\nn = "50 * k/day"\n'
    assert read(f"{head}{toml}{field} = {defined}") == expected


def test_slices_are_warned_of_only_if_they_are_of_different_tables(read, notes):
    shards = "".join(f'[[job]]\nout = "{k}"\nn = 9\nshard = "{k}/2"\n' for k in range(2))
    read(shards, seed=1)
    assert notes.messages == []
    read("seed = 1\n" + shards)
    assert ["these slices get different seeds" in each for each in notes.messages] == [True]
