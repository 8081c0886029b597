"""A job means the same however it is spelt, and is the same job once stored and read back."""

import json
import random
from dataclasses import dataclass

import pytest

import presorted
from presorted.inputs.jobs.batch import read_batch
from presorted.job_arguments import make_request
from presorted_worker.dataset.arrow.table import Table
from presorted_worker.spec.codec import decode_spec, encode_spec
from presorted_worker.spec.expressions.functions import FUNCTIONS
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.formula import FUNCTION_SYNONYMS
from presorted_worker.spec.node import Node
from presorted_worker.spec.parser import PRECEDENCE, Call, parse_syntax, quote
from support.command import cli_json, quick_cli
from support.marks import slow_except

_LAWS = [
    *(each.example for each in FORMS.values() if each.law),
    "uniform(-0.0, 1e22)",
    "choice([1, 2.0, 1e20])",
    "sequence(1.0, 0.1, 2)",
    "truncate(integers(0, 2^64), 2^53 + 1, inf)",
    'timestamps("2026-01-01", "2026-02-01", weekly=[5, 5, 5, 5, 5, 1, 1], timezone="asia/tokyo")',
    'timestamps("2026-01-01T09:30+01:00", "2026-02-01", step=90)',
]
_INTEGERS = ["qty", "3", "-2", "integers(1, 9)", "poisson(3)", "sequence(1)"]
_REALS = ["price", "0.5", "-1.25", "normal", "uniform(1, 2)", "gamma(2)", "key(1.5)"]
_REALS += ["0.123456789012345678", 'cast(19.95, "decimal(10, 2)")']
# In these shapes, I stands for any integer, R for any number and C for any condition.
_SHAPES = {
    "I": ["round(R)", "ceil(R)", "I + I", "I - I", "I * I", "-I", "min(I, I)", 'cast(I, "int64")'],
    "R": [
        *("I", "R + R", "R - R", "R * R", "-R", "R ^ 2", "pow(R, 2)", "atan(R)", "abs(R)"),
        *("round(R, 1)", "nullable(R, 0.5)", 'cast(R, "float32")', "max(R, R)", "when(C, R, R)"),
        *("per(I, R, 5)", "case(I, {1: R, -2: R}, R)"),
    ],
    "C": ["R < R", "I == I", "not C", "C and C", "C or C"],
    "T": ['label("a-", I)', 'format("{}:{}", I, R)', 'cast(R, "decimal(30, 2)")', "R", "R", "C"],
}
_LEAVES = {"I": _INTEGERS, "R": _REALS, "C": ["qty > 2"], "T": _REALS}
_EARLIER = {"qty": "integers(1, 6)", "price": "uniform(1, 9)"}


def _grown(generator, shape, depth):
    """Return the calls of a shape, with a random tree in place of each capital letter."""
    if not isinstance(shape, Call):
        return shape
    if shape.bare in _SHAPES:
        options = _SHAPES if depth else _LEAVES
        picked = parse_syntax(generator.choice(options[shape.bare]))
        return _grown(generator, picked, generator.randrange(depth or 1))
    arguments = tuple(_grown(generator, each, depth) for each in shape.positional)
    return Call(shape.name, arguments, shape.named, shape.bare)


@dataclass
class _Speller:
    """A writer of calls in random ways, which gathers the definitions that it makes up."""

    generator: random.Random
    definitions: dict[str, str]

    def _maybe(self, share):
        return self.generator.random() < share

    def _gap(self):
        return self.generator.choice(["", "", " ", "\n  ", "\t"])

    def _listed(self, texts):
        return self._gap() + ",".join(self._gap() + text + self._gap() for text in texts)

    def _defined(self, text):
        name = f"d{len(self.definitions)}"
        self.definitions[name] = text
        return name

    def value(self, value, *, is_operand):
        """Spell any value. Only an operand of a function may be a hidden definition."""
        if isinstance(value, tuple):
            return f"[{self._listed(self.value(each, is_operand=False) for each in value)}]"
        if not isinstance(value, Call):
            text = quote(value) if isinstance(value, str) else str(value)
            return self._defined(f"hidden({text})") if is_operand and self._maybe(0.2) else text
        text = self.call(value)
        if self._maybe(0.2):
            return self._defined(f"hidden({text})" if is_operand and self._maybe(0.7) else text)
        return f"({self._gap()}{text})" if self._maybe(0.2) else text

    def call(self, call):
        if call.name in PRECEDENCE:
            operands = [f"({self.value(each, is_operand=True)})" for each in call.positional]
            symbol = {"negative": "-", "^": self.generator.choice(["^", "**"])}.get(call.name)
            *left, right = operands
            return " ".join([*left, symbol or call.name, right])
        if call.name in ("case", "format"):
            return f"{call.name}({self._listed(map(self._by_position, call.positional))})"
        if call.bare:
            return call.bare + self.generator.choice(["", "()"] if call.name in FORMS else [""])
        return f"{self._name(call.name)}{self._gap()}({self._listed(self._arguments(call))})"

    def _by_position(self, value):
        if isinstance(value, Call) and value.name == "{}":
            pairs = zip(value.positional[::2], value.positional[1::2], strict=True)
            return "{" + self._listed(f"{k}: {self._by_position(v)}" for k, v in pairs) + "}"
        return self.value(value, is_operand=not isinstance(value, str))

    def _name(self, name):
        names = [name, *(typed for typed, meant in FUNCTION_SYNONYMS.items() if meant == name)]
        if name in FORMS:
            names += FORMS[name].synonyms
        return self.generator.choice([str, str, str.upper])(self.generator.choice(names))

    def _arguments(self, call):
        is_function = call.name in FUNCTIONS and call.name != "gamma" and not self._is_law(call)
        declared = FUNCTIONS[call.name] if is_function else FORMS[call.name]
        parameters = {each.name: each for each in declared.parameters}
        given = dict(zip(parameters, call.positional, strict=False)) | call.named
        by_position = self.generator.randint(0, len(call.positional))
        texts = []
        for name, value in given.items():
            parameter = parameters[name]
            text = self.value(value, is_operand=is_function and parameter.nested)
            if len(texts) >= by_position:
                text = f"{self.generator.choice([name, *parameter.synonyms])}{self._gap()}={text}"
            texts.append(text)
        keywords = texts[by_position:]
        return texts[:by_position] + self.generator.sample(keywords, len(keywords))

    def _is_law(self, call):
        return any(call == parse_syntax(each) for each in _LAWS)


def _structure(value):
    """Return all that a tree holds. Trees compare by their text alone, which would hide a fault."""
    if isinstance(value, Node):
        return (
            type(value),
            value.name,
            _structure(getattr(value, "positional", ())),
            _structure(value.named),
        )
    return tuple(map(_structure, value)) if isinstance(value, tuple) else (type(value), value)


def _trees(spec):
    return _structure((spec.distribution, *(column.form for column in spec.with_columns)))


def _stored(spec):
    return decode_spec(json.loads(json.dumps(encode_spec(spec))), spec.format)


def _spelt(generator, key, column, file):
    """Return the job of a file that spells the key and a column in one more way."""
    speller = _Speller(generator, {"unused": "1"})
    distribution = speller.call(key)
    columns = _EARLIER | {"x": speller.value(column, is_operand=False)}
    lines = ["seed = 1", "[define]"]
    lines += [f"{name} = {json.dumps(text)}" for name, text in speller.definitions.items()]
    lines += ["[[job]]", 'out = "a"', "n = 20", f"distribution = {json.dumps(distribution)}"]
    lines += [f"with_columns.{name} = {json.dumps(text)}" for name, text in columns.items()]
    file.write_text("\n".join(lines))
    ((_, request),) = read_batch(file, {"try_laws": False})
    return request.spec


def _assert_one_job(specs, file):
    for spec in specs:
        stored = _stored(spec)
        assert _trees(stored) == _trees(spec), file.read_text()
        assert encode_spec(stored) == encode_spec(spec) == encode_spec(specs[0]), file.read_text()


@pytest.mark.parametrize("seed", slow_except(range(8), 0))
def test_every_spelling_of_a_column_is_one_job_that_reads_back_as_itself(seed, tmp_path):
    generator, file = random.Random(seed), tmp_path / "job.toml"
    for _ in range(60):
        column = _grown(generator, parse_syntax("T"), 5)
        specs = [_spelt(generator, parse_syntax("uniform"), column, file) for _ in range(3)]
        _assert_one_job(specs, file)


@pytest.mark.parametrize("seed", slow_except(range(4), 0))
def test_every_spelling_of_a_law_is_one_job_as_the_key_and_as_a_column(seed, tmp_path):
    generator, file = random.Random(seed), tmp_path / "job.toml"
    for law in map(parse_syntax, _LAWS):
        column = parse_syntax("uniform") if "unique" in law.named else law
        _assert_one_job([_spelt(generator, law, column, file) for _ in range(3)], file)


@pytest.mark.parametrize(
    "given",
    [
        [-0.0, 0.1, 1e22, 3],
        "scipy.stats.weibull_min(1.5, scale=2.0)",
        "round(x=scipy.norm(1e20), digits=1)",
        'nullable(x=empirical("{file}"), share=0.5)',
        'label("a", x=empirical("{file}", discrete=true))',
    ],
)
def test_what_the_client_works_out_reads_back_as_itself(given, tmp_path):
    (file := tmp_path / "data.csv").write_text("a\n1\n2\n5\n")
    given = given.format(file=file) if isinstance(given, str) else given
    spec = make_request(n=5, out="a", with_columns={"x": given}, try_laws=False).spec
    assert _trees(_stored(spec)) == _trees(spec)


@pytest.mark.parametrize("text", ["nullable(x=normal, share=0.5)", "nullable(noise, 0.5)"])
def test_every_route_gives_the_rows_of_the_stored_text(text, tmp_path):
    # Release 1.2 stored this text for both spellings, and its workers built from that.
    record = encode_spec(make_request(n=9, out="a", seed=7, with_columns={"y": "1"}).spec)
    record["with_columns"] = [["y", "nullable(normal(loc=0.0, scale=1.0), 0.5)"]]
    expected = Table(decode_spec(record, 3)).to_arrow()
    (file := tmp_path / "job.toml").write_text(
        f'[define]\nnoise = "hidden(normal)"\n[[job]]\nout = "a"\nn = 9\nseed = 7\n'
        f'with_columns.y = "{text}"'
    )
    (forecast,) = cli_json("run", "--file", file, "--dry-run")
    shown = forecast["first_rows"]
    assert shown and shown == expected.to_pylist()[: len(shown)]
    if "noise" not in text:
        job = {"seed": 7, "with_columns": {"y": text}}
        assert presorted.table(9, **job).to_arrow().equals(expected)
        for _ in range(2):
            assert presorted.build(9, **job, out=tmp_path / "t").to_arrow().equals(expected)
        printed = quick_cli("sample", "-n", 9, "--seed", 7, "--with", f"y = {text}").stdout
        cells = [line.partition(",")[2] for line in printed.splitlines()[1:]]
        assert [float(cell) if cell else None for cell in cells] == expected["y"].to_pylist()
