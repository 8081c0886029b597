"""A bad expression is refused before any work, with its column, the place and the remedy."""

import random
import re

import pytest

import presorted
from presorted_worker.spec.codec import decode_spec, encode_spec
from presorted_worker.spec.expressions.functions import FUNCTIONS
from support.columns import JANUARY, table

_EARLIER = {
    "price": "lognormal",
    "qty": "poisson",
    "kind": 'choice(["a", "b"])',
    "power": "uniform",
}


def _request(text, **others):
    from presorted.job_arguments import make_request

    columns = _EARLIER | {"x": text, "later": "normal"}
    job = {"n": 10, "distribution": JANUARY, "column": "ts", "with_columns": columns} | others
    return make_request(out="nowhere", seed=1, **job)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pricee * 2", "unknown column or distribution 'pricee'; did you mean 'price'"),
        ("EUR", "earlier columns are ts, price, qty, kind, power, and text takes quotes"),
        ("later + 1", "'later' is not an earlier column; define it before this one"),
        ("x + 1", "'x' is not an earlier column"),
        ('format("{nobody}")', "unknown earlier column 'nobody'; choose from ts, price"),
        ("whn(qty > 1, 1, 2)", "did you mean 'when'"),
        ("1 + cauchy", "did you mean scipy.cauchy"),
        ("price * kind", r"in price \* kind: it needs a number, and kind is string"),
        ('kind + "s"', "to join text, write format"),
        ("when(qty, 1, 2)", "needs a condition, and qty is int64; compare it"),
        ("when(qty > 1, kind, 2)", "kind is string and 2 is int64.*; cast one of them"),
        ("kind == 1", "kind is string and 1 is int64"),
        ("price * (qty > 1)", r"write when\(condition, 1, 0\)"),
        ("ts + ts", "two times cannot be added"),
        ("ts * 2", "take a part such as hour"),
        ('ts + "soon"', 'text such as "10s"'),
        ('ts > "soon"', "ISO date or time"),
        ("ts > 2026-10-10", 'must stand in quotes: write "2026-10-10"'),
        ('cast(ts, "date") + 0.5', "a whole number of days"),
        ('hour(cast(ts, "date"))', "needs a timestamp"),
        ('hour(ts, timezone="Asia/Tokio")', "did you mean 'Asia/Tokyo'"),
        ('cast(price, "int16")', r'write cast\(round\(...\), "int16"\)'),
        ('cast(price, "float64", timezone="UTC")', 'only a cast to "date" takes a timezone'),
        ("per(price, normal)", "an id that is an integer, text or a date, and price is float64"),
        ("per(qty, uuid(7))", "per cannot fix it"),
        ('when(kind = "a", 1, 2)', "at character 18, found '1'; to compare, write =="),
        ('kind = "a"', "at character 6, found '='; to compare, write =="),
        ("CASE WHEN qty > 1 THEN 1 END", r"character 6.*write when\(condition, then, otherwise\)"),
        ("1 if qty > 1 else 2", r"character 3.*write when\("),
        ("kind || 'x'", "character 6.*to join text, write format"),
        ("qty > 1 && qty < 5", "write and$"),
        ("qty is null", "write x == null"),
        ("normal(price, 2)", r"constants, and price is not; write price \+ normal\(0, 2\)"),
        ("poisson(lam=2 * qty)", r"constants, and 2 \* qty is not; shift or scale a draw"),
        ("gamma(price, 2)", "parameters of gamma are constants"),
        ("truncate(price, 0, 5)", r"write clip\(x, low, high\)"),
        ("choice([price, 1])", "to pick among values, write when"),
        ("round(price, qty)", "digits must be a whole number"),
        ("0 < normal < 1", "cannot be a draw; give it a hidden column"),
        ("1 + hidden(qty)", "hidden must stand outermost"),
        ("1 + integers(0, 99, unique=true)", "only the key can be unique"),
        ("[1, 2]", r"write choice\(...\)"),
        ("case(kind, 1, 2)", "write it as in case"),
        ("case(kind, {a: 1})", "text in quotes, not a"),
        ('case(kind, {"a": 1, "a": 2})', "listed twice"),
        ("case(kind, {1: 1})", "kind is string, and the case or lookup lists numbers"),
        ("when(qty > 1, 2)", "needs the parameter otherwise"),
        ('format("{} {}", qty)', "the template has 2 of {}, and 1 value"),
        ('format("{qty")', "lone { at character 1; write {{"),
        ('format("{qty:>5}")', "cannot read the style '>5'"),
        ('format("{qty.__class__}")', "unknown earlier column"),
        ('format("{price:x}")', "needs an integer for the style x"),
        ('format("{qty:%Y}")', "needs a time"),
        ('format("{ts:%Q}")', "cannot read the style"),
        ("power * 2", r'both a column and a form; write col\("power"\) .* or power\(...\)'),
        ("power", "both a column and a form"),
        # These pass the stated limits.
        ('format("{qty:0101}")', "at most 100 digits and 20 places"),
        ('format("' + "{qty}" * 101 + '")', "at most 100 fields"),
        ('format("{}{}", text(6e5), text(6e5))', "the limit is 1,048,576"),
        ("text(2e6) == kind", "the limit is 1,048,576"),
        (" + ".join(["qty"] * 101), "at most 100 deep"),
        ("abs(" * 33 + "qty" + ")" * 33, "at most 32 deep"),
        ("(" * 41 + "qty" + ")" * 41, "at most 40 deep"),
        ("case(qty, {" + "".join(f"{k}: normal, " for k in range(201)) + "})", "at most 200 forms"),
        ("case(qty, {" + "".join(f"{k}: qty, " for k in range(1000)) + "})", "at most 1,000 names"),
        ("true == (" * 25 + "qty > 1" + ") == true" * 25, "longer than 600,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_expression_is_refused_with_its_column_and_a_remedy(text, message):
    with pytest.raises(presorted.InputError, match=f"^column 'x': .*{message}") as caught:
        _request(text)
    assert "\n" not in str(caught.value) and len(str(caught.value)) < 400


def test_the_key_cannot_be_an_expression():
    with pytest.raises(presorted.InputError, match="only a column beside the key"):
        presorted.sample(1, distribution="normal + 1")


@pytest.mark.parametrize(("name", "text"), [("normal", "normal"), ("e", "normal(e, 1)")])
def test_a_text_of_the_last_release_stays_the_form_with_a_warning(name, text, caplog):
    alone = _request(text).spec
    beside = _request(text, with_columns={name: "uuid", "x": text}).spec
    assert beside.with_columns[1] == alone.with_columns[-2] and beside.format == 2
    (warning,) = caplog.messages
    assert f'write col("{name}") for the column' in warning


def test_a_column_named_as_a_form_or_a_constant_is_stored_so_that_it_reads_back():
    names = ("normal", "inf", "false", "not", "round", "hour", "a.b", "log")
    columns = dict.fromkeys(names, "integers(0, 9)") | {"y": "density('exp(-x^2)') + hour + log"}
    columns["z"] = " + ".join(f'col("{name}")' for name in names)
    spec = _request("", with_columns=columns).spec
    assert decode_spec(encode_spec(spec), spec.format) == spec


_WORDS = [*FUNCTIONS, *_EARLIER, "ts", "normal", "text", "key", "col", "null", "true", "uuid"]
_MARKS = [
    *"((()))[]{},,,:=-",
    " ",
    "0",
    "1",
    "2.5",
    "1e308",
    "2^63",
    '"a"',
    '"int8"',
    '"date"',
    "seed=",
]
_FIELDS = [*"{{}}:%0x.f95Y é", "qty", "ts", "price", "kind", "{}", "{ts:", "{qty:", "{price:", "%d"]


def _mutated(generator):
    tokens = re.findall(r'"[^"]*"|\w+|\S', generator.choice(list(FUNCTIONS.values())).example)
    for _ in range(generator.randrange(4)):
        at, other = generator.randrange(len(tokens)), generator.choice(list(FUNCTIONS.values()))
        new = generator.choice([_WORDS, _MARKS, [other.example], [""]])
        tokens[at : at + generator.randrange(2)] = [generator.choice(new)]
    return " ".join(tokens).replace("quantity", "qty").replace("id", "qty")


@pytest.mark.slow
def test_any_text_gives_values_or_an_input_error():
    generator, accepted = random.Random(1), 0
    texts = [_mutated(generator) for _ in range(3000)]
    for _ in range(1000):
        template = "".join(generator.choices(_FIELDS, k=generator.randrange(6)))
        texts += [f'format("{template}")', " ".join(generator.choices(_WORDS + _MARKS, k=4))]
    for text in dict.fromkeys(texts):
        try:
            found = table(5, _EARLIER | {"x": text}, column="ts").to_arrow()
        except presorted.InputError as error:
            assert str(error).startswith("column 'x': ") and "None" not in str(error), text
        else:
            found.validate(full=True)
            accepted += 1
    assert accepted > 200
