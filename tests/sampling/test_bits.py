import numpy as np
import pytest

from presorted_worker.sampling.bits import (
    LANES,
    Purpose,
    fill_uniforms,
    new_source,
    philox,
    to_uniform,
)

NODES = [
    (0, 0, Purpose.EDGE, 0),
    (42, 10**9, Purpose.BLOCK, 7),
    (2**128 - 1, 2**53, Purpose.NESTED, 2**37),
]


def numpy_philox(seed, n, purpose, node):
    return np.random.Philox(key=seed, counter=np.array([0, purpose, node, n], np.uint64))


def numpy_sfc64(words, count):
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.append(words, np.uint64(1))}}
    return generator.random_raw(12 + count)[12:]


@pytest.mark.parametrize("node", NODES)
def test_single_draws_are_those_of_numpys_philox(node):
    source = new_source(*node)
    words = [word for _ in range(50) for word in philox(source)]
    assert words == numpy_philox(*node).random_raw(200).tolist()


@pytest.mark.parametrize("node", NODES)
@pytest.mark.parametrize("count", [0, 1, 255, 256, 257, 65_537])
def test_bulk_draws_are_interleaved_streams_of_numpys_sfc64(node, count):
    seeds = numpy_philox(*node).random_raw(4 * LANES).reshape(LANES, 4)
    words = np.column_stack([numpy_sfc64(each[:3], count // LANES + 1) for each in seeds])
    out = np.full(count + 1, -1.0)
    fill_uniforms(new_source(*node), out[:-1])
    assert np.array_equal(out[:-1], ((words.ravel()[:count] >> 12) + 0.5) / 2**52)
    assert out[-1] == -1


def test_a_uniform_is_never_zero_or_one():
    assert to_uniform(np.uint64(0)) == 2.0**-53
    assert to_uniform(np.uint64(2**64 - 1)) == 1 - 2.0**-53


def test_every_part_of_a_nodes_name_changes_its_bits():
    nodes = [
        (1, 1, Purpose.EDGE, 1),
        (2, 1, Purpose.EDGE, 1),
        (1 + 2**64, 1, Purpose.EDGE, 1),
        (1, 2, Purpose.EDGE, 1),
        (1, 1, Purpose.BLOCK, 1),
        (1, 1, Purpose.EDGE, 2),
    ]
    assert len({philox(new_source(*node)) for node in nodes}) == len(nodes)
