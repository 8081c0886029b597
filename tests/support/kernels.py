"""This module compiles the kernels that most tests need, and Numba keeps them on disk."""

import presorted


def compile_kernels():
    for distribution in ("uniform", "normal", "poisson", "integers(0, 2^64, unique=true)"):
        presorted.sample(70_000, distribution=distribution)


if __name__ == "__main__":
    compile_kernels()
