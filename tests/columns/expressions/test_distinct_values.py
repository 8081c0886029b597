"""Computing once for each distinct value gives the cells and the errors of computing each row."""

import random
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

from presorted.job_arguments import make_table
from presorted_worker.columns.codes import find_codes
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.spec.errors import RowError

SOURCES = [
    "integers(-3, 9)",
    "zipf(1.3, items=900)",
    "nullable(integers(0, 20), 0.2)",
    "nullable(integers(0, 3), 0.98)",
    'cast(poisson(4), "int8")',
    "sequence // 7",
    "integers(0, 1e9)",
]
DRAWS = ["integers(0, 6)", "poisson(2)", "sequence", "nullable(integers(1, 4), 0.3)"]
# In these, N is any integer, T any text and C any condition.
SHAPES = {
    "N": [
        "per(N, integers(0, 12))",
        "per(N, N + poisson(3))",
        "per(T, N)",
        "per(N, nullable(N * 1, 0.3))",
        "nullable(N * 1, 0.1)",
        "(N + N)",
        "(N % 5)",
        "(60 // (N - 5))",
        "when(C, N, N)",
        "when(C, N, null)",
        "case(N, {0: N, 1: 7}, N)",
        "case(N % 4, {0: 1, 1: N, 2: 3})",
        'floor(cast(N / 4, "decimal(3, 1)"))',
        'day(cast("2026-01-01", "date") + N % 99)',
    ],
    "T": [
        'format("u{}@x", N)',
        'format("{}{}", N, N)',
        'format("{:03}", N // 3)',
        'format("<{}>", T)',
        'per(N, choice(["a", "b", "c"]))',
        "per(N, text(1))",
        'when(C, T, "other")',
        'label("n", integers(0, 9))',
    ],
    "C": ["(N > 2)", "(N == null)", "(C and C)", "(C or C)", '(T == "a")', "per(N, uniform < 0.5)"],
}


def expression(generator, kind, depth, leaves):
    if kind == "N" and depth <= 0:
        return generator.choice(leaves)
    shapes = SHAPES[kind][:1] if depth <= 0 else SHAPES[kind]
    return "".join(
        expression(generator, letter, depth - generator.randint(1, 2), leaves)
        if letter in SHAPES
        else letter
        for letter in generator.choice(shapes)
    )


def random_table(generator):
    columns = {"a": generator.choice(SOURCES), "b": generator.choice(SOURCES)}
    integers = ["a"]
    for name in "pqrs":
        others = ["b", "value", generator.choice(DRAWS)]
        leaves = generator.choice([integers, integers, integers + others, [others[-1]]])
        kind = generator.choice("NNNTTC")
        columns[name] = expression(generator, kind, generator.randint(1, 3), leaves)
        if kind == "N":
            integers.append(name)
    order = generator.choice(["ascending", "descending"])
    seed = generator.randrange(99)
    return make_table(
        n=300, seed=seed, order=order, distribution="integers(0, 40)", with_columns=columns
    )


def outcome(batches):
    """The cells of each batch, and then the error that ends them, if one does."""
    found = []
    try:
        for columns in batches:
            found.append([column.to_pylist() for column in columns])
    except RowError as error:
        found.append(str(error))
    return found


def row_by_row(spec, size):
    with ExitStack() as stack:
        for module in ("sampler", "strings", "expressions.evaluation"):
            name = f"presorted_worker.columns.{module}.find_codes"
            stack.enter_context(mock.patch(name, return_value=None))
        return outcome(batch.columns for batch in Rows(spec).batches(0, spec.n, size))


def checked(groups, dictionaries):
    for columns in groups:
        for column in columns:
            column.validate(full=True)
            if isinstance(column, pa.DictionaryArray):
                entries = column.dictionary
                assert column.indices.type == pa.int32() and not entries.null_count
                assert entries.type != pa.string() or len(entries.unique()) == len(entries)
                dictionaries.append(entries.type)
        yield columns


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_random_tables_have_the_same_cells_and_errors(seed):
    generator = random.Random(seed)
    dictionaries, errors = [], 0
    for _ in range(50):
        spec = random_table(generator)
        size = generator.choice([47, 128, 299, 300])
        expected = row_by_row(spec, size)
        assert outcome(checked(Rows(spec).coded(0, spec.n, size), dictionaries)) == expected
        assert outcome(batch.columns for batch in Rows(spec).batches(0, spec.n, size)) == expected
        errors += isinstance(expected[-1], str)
    assert 5 <= errors <= 35 and dictionaries.count(pa.int64()) > 50


def test_columns_that_follow_from_one_share_its_indices():
    columns = {
        "customer": "zipf(1.1, items=1e4)",
        "email": 'format("user{customer}@example.com")',
        "tier": 'per(customer, choice(["low", "high"]))',
        "limit": 'per(customer, case(tier, {"low": uniform}, uniform(5, 9)))',
        "spent": "limit * uniform",
    }
    (group,) = Rows(make_table(n=5000, seed=1, with_columns=columns)).coded(0, 5000, 5000)
    _, customer, email, tier, limit, spent = group
    assert len({each.indices.buffers()[1].address for each in (customer, email, limit)}) == 1
    assert len(email.dictionary) == len(set(customer.to_pylist()))
    assert tier.dictionary.to_pylist() == ["low", "high"] and spent.type == pa.float64()


@pytest.mark.parametrize(
    ("type", "least"),
    [("int8", -128), ("int64", -(2**63)), ("int64", 2**63 - 20), ("uint64", 2**64 - 20)],
)
@pytest.mark.parametrize("nulls", [0, 0.3])
def test_codes_number_the_values_as_they_first_appear(type, least, nulls):
    generator = random.Random(1)
    drawn = [least + generator.randrange(20) for _ in range(203)]
    values = [None if generator.random() < nulls else each for each in drawn]
    codes = find_codes(pa.array(values, type)[3:])
    distinct = list(dict.fromkeys(values[3:]))
    assert codes.places.tolist() == [distinct.index(each) for each in values[3:]]
    assert codes.firsts.tolist() == [values[3:].index(each) for each in distinct]
    assert find_codes(pa.array(np.arange(100))) is None
