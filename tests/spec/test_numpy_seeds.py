"""NumPy's generators and seed sequences, given as the seed."""

import numpy as np

import presorted
from presorted.job_arguments import make_request


def test_a_generator_moves_on_and_a_seed_sequence_does_not():
    def seeds(source):
        return [make_request(out="x", n=1, seed=source).spec.seed for _ in range(2)]

    drawn = np.random.default_rng(5).integers(2**63, size=2).tolist()
    assert seeds(np.random.default_rng(5)) == drawn
    first, second = map(seeds, np.random.SeedSequence(5).spawn(2))
    assert first[0] == first[1] != second[0]


def test_the_seed_drawn_from_a_generator_is_recorded(tmp_path):
    presorted.build(9, out=tmp_path / "out", seed=np.random.default_rng(5))
    data = presorted.open(tmp_path / "out")
    assert np.array_equal(data.read(), presorted.sample(9, seed=data.spec.seed))
    assert np.array_equal(data.read(), presorted.sample(9, seed=np.random.default_rng(5)))
