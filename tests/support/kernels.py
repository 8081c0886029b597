"""A program that compiles the kernels that most tests need, which Numba then keeps on disk."""

import tempfile

import presorted

_COLUMNS = {
    "id": "zipf(1.1, items=1000)",
    "name": 'format("user{id}")',
    "kind": 'per(id, choice(["a", "b"]))',
    "amount": "nullable(round(normal, 1), 0.1)",
}


def compile_kernels():
    for distribution in ("uniform", "normal", "poisson", "integers(0, 2^64, unique=true)"):
        presorted.sample(70_000, distribution=distribution)
    with tempfile.TemporaryDirectory() as folder:
        presorted.build(10_000, out=f"{folder}/table", with_columns=_COLUMNS, seed=0)


if __name__ == "__main__":
    compile_kernels()
