"""The draws of an expression have their laws, and are independent wherever they should be."""

import numpy as np
import pytest
from scipy import stats

from presorted_worker.columns import form_column
from presorted_worker.columns.expressions import ids as id_module
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.forms import FORMS
from support.columns import JANUARY, cells, table

N, RARE = 20_000, 1e-5


def _numbers(column):
    return (column.cast("int64") if "timestamp" in str(column.type) else column).to_numpy()


def _independence(a, b):
    """Return the p-value of a test of independence, on a grid of the two sides' ranks."""
    tenths = [stats.rankdata(side, "ordinal") * 10 // (len(side) + 1) for side in (a, b)]
    return stats.chi2_contingency(stats.contingency.crosstab(*tenths).count).pvalue


def _fit(values, text):
    """Return the p-value of a test of fit that holds for discrete laws too."""
    law = law_for(parse_distribution(text), len(values))
    before = values - 1 if values.dtype.kind != "f" else np.nextafter(values, -np.inf)
    under = np.where(values == law.support[0], 0, law.cdf(before))
    spread = np.random.default_rng(0).random(len(values))
    return stats.kstest(under + spread * (law.cdf(values) - under), "uniform").pvalue


def _two_draws(text):
    """Take apart a sum of two draws from 0 to 999, the first of which is in thousands."""
    draw = "integers(0, 1000)"
    columns = {"id": "sequence", "x": text.replace("#", draw)}
    return np.divmod(table(N, columns).to_arrow()["x"].to_numpy(), 1000)


_PAIRS = ["1000 * # + #", "per(id, 1000 * # + #)", "1000 * per(id, #) + per(id, #)"]
_PAIRS += ["1000 * # + per(id, #)", "per(id, 1000 * # + per(id, #), seed=1)"]


@pytest.mark.parametrize("text", _PAIRS)
def test_two_draws_in_one_expression_are_independent(text):
    assert _independence(*_two_draws(text)) > RARE


def test_draws_that_share_their_bits_are_rejected(monkeypatch):
    shared = form_column.Bits.of(1, "values", "x", N, 1)
    monkeypatch.setattr(form_column.Samplers, "bits", lambda *_: shared)
    assert all(_independence(*_two_draws(text)) < RARE for text in _PAIRS[:3])


def test_two_nullables_are_independent():
    found = cells("nullable(nullable(1 * normal, 0.5), 0.5) + nullable(normal, 0.5)", N)
    assert stats.binomtest(found.null_count, N, 7 / 8).pvalue > RARE
    assert stats.binomtest(found.null_count, N, 3 / 4).pvalue < RARE


@pytest.mark.parametrize("wrapper", ["{}", "per(id, {})"])
def test_a_case_has_the_law_of_each_branch(wrapper):
    laws = {"a": "normal(5, 2)", "b": "exponential(3)", "c": "uniform(0, 9)"}
    case = f'case(kind, {{"a": {laws["a"]}, "b": {laws["b"]}}}, {laws["c"]})'
    columns = {"id": "sequence", "kind": 'choice(["a", "b", "c"])', "x": wrapper.format(case)}
    found = table(N, columns).to_arrow()
    for kind in laws:
        values = found["x"].to_numpy()[np.array(found["kind"].to_pylist()) == kind]
        for other, law in laws.items():
            assert (_fit(values, law) > RARE) == (other == kind)


_QUICK = ["normal(5, 2)", "uniform(-1, 1)", "poisson(3)", "zipf(1.1, items=1e6)", JANUARY]
_QUICK += ["integers(0, 2^64)", "integers(-2^63, 2^63)", "round(lognormal(3, 1), 2)"]
_QUICK += ["geometric(1e-7)", "histogram([0, 1, 1, 5], weights=[1, 2, 3])"]
_OTHERS = [form.example for form in FORMS.values() if form.law and "unique" not in form.example]
_OTHERS += [
    *("scipy.weibull_min(1.5, scale=2)", "scipy.skellam(3, 5)", "poisson(1e12)", "zipf(1.5)"),
    *("round(normal(0, 1e6))", "truncate(zipf(0.5, items=1e12), 1e3, 1e11)"),
    "mixture([integers(0, 10), integers(2^63, 2^64)], weights=[1, 3])",
    'timestamps("2026-01-01", "2026-03-01", daily=[1, 5, 0], weekly=[5, 5, 5, 5, 5, 1, 1])',
    'timestamps("2026-01-01", "2026-03-01", ramp=[1, 9])',
]


@pytest.mark.parametrize(
    "text", [*_QUICK, *(pytest.param(t, marks=pytest.mark.slow) for t in _OTHERS)]
)
def test_under_per_a_family_has_its_law_and_each_id_its_own_value(text):
    columns = {"id": "sequence", "x": f"per(id, {text})", "plain": text}
    found = table(N, columns).to_arrow()
    assert found["x"].type == found["plain"].type  # The type that is foretold is the law's own.
    values = _numbers(found["x"])
    assert _fit(values, text) > RARE
    assert _fit(np.sort(values)[N // 20 :], text) < RARE or len(set(values)) < 20
    for start, stop in [(0, 1), (7777, 7780), (100, 5000)]:
        alone = table(N, columns, ranks=(start, stop)).to_arrow()["x"]
        assert _numbers(alone).tolist() == values[start:stop].tolist()


def test_the_low_bits_of_a_wide_integer_are_random_under_per():
    values = cells("per(sequence, integers(0, 2^64 - 5)) % 64", N).to_numpy().astype(int)
    assert stats.chisquare(np.bincount(values, minlength=64)).pvalue > RARE


_IDS = [
    "sequence",
    "sequence * 2^32",
    "-sequence * 1000",
    'format("customer number {:020}", sequence)',
]


def _neighbours(id):
    values = cells(f"per({id}, uniform)", N).to_numpy()
    lags = [_independence(values[:-lag], values[lag:]) for lag in (1, 2, 64)]
    return min(*lags, stats.kstest(values, "uniform").pvalue)


@pytest.mark.parametrize("id", _IDS)
def test_neighbouring_and_evenly_spaced_ids_are_independent(id):
    assert _neighbours(id) > RARE


def test_ids_that_share_bits_with_their_neighbours_are_rejected(monkeypatch):
    exact = id_module._integer_words
    monkeypatch.setattr(id_module, "_integer_words", lambda ids: exact(ids) >> np.uint64(1))
    assert _neighbours("sequence") < RARE


@pytest.mark.parametrize(
    "inside",
    ["uuid", "text(integers(3, 9))", "nullable(normal, 0.5)", "nullable(1 + poisson, 0.5)"],
)
def test_per_fixes_every_kind_of_draw(inside):
    found = table(2000, {"id": "integers(0, 50)", "x": f"per(id, {inside})"}).to_arrow()
    pairs = set(zip(found["id"].to_pylist(), found["x"].to_pylist(), strict=True))
    assert len(pairs) == 50 and len({value for _, value in pairs}) > 3


def _by_id(n, text, name="x", seed=1, id="integers(0, 20)"):
    found = table(n, {"id": id, name: text}, seed=seed).to_arrow().to_pydict()
    return {str(id): value for id, value in zip(found["id"], found[name], strict=True)}


def test_per_follows_from_its_seed_or_else_from_the_job_s_and_the_name_and_never_from_n():
    own, seeded = "per(id, normal)", "per(id, normal + per(id % 2, normal), seed=5)"
    assert _by_id(500, own) == _by_id(900, own)
    assert _by_id(500, own) not in (_by_id(500, own, name="y"), _by_id(500, own, seed=2))
    narrow = 'cast(integers(0, 20), "int8")'
    assert _by_id(500, seeded) == _by_id(900, seeded, name="y", seed=2, id=narrow)
    assert _by_id(500, seeded) != _by_id(500, seeded.replace("=5", "=6"))
    labels, plain = 'choice(["u1", "u0"])', 'label("u", integers(0, 2))'
    assert _by_id(99, own, id=labels) == _by_id(99, own, id=plain)
    assert _by_id(99, own, id="nullable(poisson, 0.5)")["None"] is None


@pytest.mark.parametrize(
    "text",
    [
        "truncate(integers(0, 2^64), high=5)",
        "round(integers(0, 2^64))",
        "round(poisson, 1)",
        "choice([1, 2.5])",
        'nullable(cast(key, "date"), 0.5)',
        'cast(poisson, "decimal(9, 2)")',
        "key(plus=normal)",
    ],
)
def test_the_type_that_is_foretold_for_a_form_is_that_of_its_draws(text):
    found = table(5, {"x": text, "copy": "x"}).to_arrow()
    assert found.schema.field("x").remove_metadata().with_name("copy") == found.schema.field("copy")
