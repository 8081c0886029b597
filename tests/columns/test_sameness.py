"""A cell depends on the seed, n, its column's name and form, and its row's ascending rank."""

import tracemalloc

import numpy as np
import pyarrow as pa
import pytest

import presorted
from presorted_worker.columns.draws import KEPT_VALUES, STRIP, _pick, guide_table
from support.columns import EVERY_KIND, JANUARY, cells, table

N = 2 * STRIP + 77


@pytest.fixture(scope="module")
def whole():
    rows = table(N, EVERY_KIND).to_arrow()
    rows.validate(full=True)
    return rows


def test_the_key_comes_first_and_is_the_plain_sample(whole):
    assert whole.column_names == ["value", *EVERY_KIND]
    assert np.array_equal(whole["value"], presorted.sample(N, distribution=JANUARY, seed=1))


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_rows_are_the_same_however_they_are_cut_and_descending_is_reversed(whole, order):
    expected = whole if order == "ascending" else whole.take(np.arange(N)[::-1])
    lazy = table(N, EVERY_KIND, order=order)
    for rows in (999, STRIP, STRIP + 1, 10**9):
        assert pa.Table.from_batches(lazy.batches(rows)).equals(expected)
    for start, stop in ((0, 1), (STRIP - 3, STRIP + 2), (77, STRIP + 77), (N - 1, N), (5, 5)):
        part = table(N, EVERY_KIND, order=order, ranks=(start, stop)).to_arrow()
        assert part.equals(expected[start:stop])


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_a_wide_table_keeps_few_draws_ahead_and_has_the_same_values(whole, order):
    expected = whole["normal"] if order == "ascending" else whole["normal"][::-1]
    columns = {f"c{k}": "poisson(3)" for k in range(998)} | {"normal": EVERY_KIND["normal"]}
    batches, start = table(N, columns, order=order, ranks=(100, 9100)).batches(1500), 100
    tracemalloc.start()
    try:
        for batch in batches:
            assert np.array_equal(batch["normal"], expected[start : start + 1500])
            start += 1500
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert start == 9100
    assert peak < 2 * 8 * KEPT_VALUES < 8 * STRIP * len(columns)


def test_no_column_changes_when_others_are_added_removed_or_reordered(whole):
    reordered = table(N, {"new": "uuid"} | dict(reversed(EVERY_KIND.items())), column="ts")
    assert reordered.to_arrow().select(list(EVERY_KIND)).equals(whole.drop_columns("value"))
    for name, form in EVERY_KIND.items():
        assert table(N, {name: form}).to_arrow()[name].equals(whole[name])


def test_only_a_column_that_uses_the_key_depends_on_it_or_on_the_method(whole):
    other = table(N, EVERY_KIND, key='timestamps("2030-01-01", "2031-01-01")', method="spacings")
    rows = other.to_arrow()
    changed = [name for name in EVERY_KIND if not rows[name].equals(whole[name])]
    assert changed == ["end", "id7", "day"]


def test_another_seed_or_size_or_name_gives_other_draws(whole):
    drawn = {name: form for name, form in EVERY_KIND.items() if name not in ("row", "day")}
    renamed = table(N, {name.upper(): form for name, form in drawn.items()}).to_arrow()
    for rows in (table(N, drawn, seed=2).to_arrow(), table(N + 1, drawn).to_arrow(), renamed):
        for place, name in enumerate(drawn, 1):
            assert not rows[place][:1000].equals(whole[name][:1000])


def test_a_form_draws_the_same_numbers_whatever_is_made_of_them():
    plain = cells("integers(0, 90)").to_pylist()
    assert cells('cast(integers(0, 90), "int32")').to_pylist() == plain
    assert cells('label("n", integers(0, 90))').to_pylist() == [f"n{each}" for each in plain]
    assert list(map(len, cells("text(integers(0, 90))").to_pylist())) == plain
    assert cells("key(integers(0, 90))", key="choice([0])").to_pylist() == plain


@pytest.mark.parametrize("form", [each for each in EVERY_KIND.values() if "null" not in each])
def test_a_nullable_column_holds_what_its_form_alone_gives(form):
    nullable, plain = cells(f"nullable({form}, 0.25)"), cells(form)
    assert 190 < nullable.null_count < 310
    assert nullable.drop_null().equals(plain.filter(nullable.is_valid()))


def test_nullable_may_stand_inside_the_form_of_a_column():
    for outer in ('label("n", {})', 'cast({}, "int32")', "key({})", "text({})"):
        inside = cells(outer.format("nullable(integers(0, 9), 0.5)"))
        assert inside.equals(cells(f"nullable({outer.format('integers(0, 9)')}, 0.5)"))
    assert [cells(f"nullable(normal, {share})").null_count for share in (0, 1)] == [0, 1000]


def test_any_ranks_of_the_largest_table_are_at_hand():
    n = 2**53
    last = table(n, EVERY_KIND, ranks=(n - 3, None)).to_arrow()
    assert last["row"].to_pylist() == [n - 2, n - 1, n]
    first = table(n, EVERY_KIND, order="descending", ranks=(0, 3)).to_arrow()
    assert first.take([2, 1, 0]).equals(last)


@pytest.mark.parametrize(
    "n", [3 * 10**6, 10**12]
)  # The first leaves many strips to the exact tails.
@pytest.mark.parametrize(
    "form", ["normal", "uniform", "round(lognormal, 2)", "round(normal(0, 9))"]
)
def test_strips_are_the_same_in_one_kernel_as_one_at_a_time(form, n):
    rows = table(n, {"x": form}, ranks=(n - 9 * STRIP - 5, n))
    together, apart = (pa.Table.from_batches(rows.batches(size)) for size in (10 * STRIP, STRIP))
    assert together.equals(apart)


@pytest.mark.parametrize("count", [3, 49, 10_000, 65_535])
def test_equal_shares_pick_the_item_that_a_search_finds_even_at_its_ends(count):
    ends, guide = guide_table(np.arange(1, count + 1) / count)
    items = np.arange(-5, count - 5)
    edges = ends[:-1][:: count // 50 + 1]
    near = np.concatenate([np.nextafter(edges, 0), edges, np.nextafter(edges, 1)])
    for u in (np.random.default_rng(1).random(999), *near[:, None]):
        out = np.empty(len(u), np.int64)
        _pick(u, ends, guide, items.view(np.uint64), True, out.view(np.uint64))
        assert out.tolist() == items[ends.searchsorted(u, "right")].tolist()
