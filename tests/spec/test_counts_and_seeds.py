import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from presorted_worker.spec.counts_and_seeds import parse_count, parse_ranks, parse_seed
from presorted_worker.spec.errors import InputError


@pytest.mark.parametrize(
    "million",
    [
        *("1000000", "1_000_000", "1,000,000", "1 000 000", " 1e6\n", "1E+6", "1M", "1 m"),
        *("1 million", "one Million", "1000 thousand", "10^6", "10**6", "2^6 * 5^6", "0.001bn"),
        *("1000k", "0.001B", "1000000.0", 10**6, 1e6, np.int32(10**6), np.float64(1e6)),
    ],
)
def test_a_million_may_be_written_in_many_ways(million):
    count = parse_count(million, "n")
    assert (type(count), count) == (int, 10**6)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("2.5M", 2_500_000),
        ("1.1B", 1_100_000_000),
        ("9.007199254740991e15", 2**53 - 1),
        ("0", 0),
        ("2^53-1", 2**53 - 1),
        ("1 billion", 10**9),
    ],
)
def test_a_count_is_exact(text, count):
    assert parse_count(text, "n") == count


@pytest.mark.parametrize(
    ("value", "message"),
    [
        *[(each, "0 or more") for each in (-1, "-1", "-1e3")],
        *[(each, "at most") for each in (2**53 + 1, "9007199254740993", "1e999")],
        *[(each, "reads two ways") for each in ("1.000", "2,500k", "2,500 million")],
        *[
            (each, "whole number")
            for each in (1.5, "1.5", "1e-3", "2^-1", "9^9^9", "1 zillion", "4503599627370496.5")
        ],
        *[(each, "such as") for each in ("", "1,5", "1.000.000", "ten", "0x10", "1e", "\u0661")],
        *[(each, "such as") for each in (True, None, float("nan"), float("inf"), np.arange(2))],
        pytest.param(10**5000, "at most", id="5,000 digits"),
    ],
)
def test_a_bad_count_is_refused_with_the_reason(value, message):
    with pytest.raises(InputError, match=f"^n .*{message}"):
        parse_count(value, "n")


@given(st.integers(0, 2**53))
def test_any_count_comes_back_from_its_text(count):
    for text in (str(count), f"{count:,}", f"{count:_}"):
        assert parse_count(text, "n") == count


@pytest.mark.parametrize("seed", [0, 6687881544318117707, 2**128 - 1])
def test_a_seed_keeps_every_digit(seed):
    assert parse_seed(seed) == parse_seed(f" {seed} ") == seed


@pytest.mark.parametrize(
    "seed", [-1, "-1", 2**128, "6.68788E+18", 42.0, True, "", "abc", None, np.arange(2)]
)
def test_a_seed_that_is_not_plain_digits_is_refused(seed):
    with pytest.raises(InputError, match="seed must be a whole number"):
        parse_seed(seed)


@pytest.mark.slow
@pytest.mark.parametrize("parse", [parse_seed, lambda text: parse_count(text, "n")])
@given(text=st.text() | st.text("0123456789.,_ e+-kMB"))
def test_any_text_gives_a_number_or_one_line_of_error(parse, text):
    try:
        assert parse(text) >= 0
    except InputError as error:
        assert len(str(error).splitlines()) == 1


def test_ranks_are_half_open_and_either_end_may_be_left_out():
    assert parse_ranks(None, 10) == parse_ranks((None, None), 10) == (0, 10)
    assert parse_ranks(["1k", None], 2000) == (1000, 2000)
    assert parse_ranks((10, 10), 10) == (10, 10)


@pytest.mark.parametrize("ranks", [(5, 4), (0, 11), (-1, 3), (1,), 3, "01", (0.5, 1)])
def test_ranks_outside_the_sample_are_refused(ranks):
    with pytest.raises(InputError, match="rank"):
        parse_ranks(ranks, 10)
