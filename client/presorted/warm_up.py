"""A program that compiles every kernel, so that no container of an image has to.

Run it as `python -m presorted.warm_up`. Numba compiles a kernel for the types with which it is
called, so the one sure way is to build and check small jobs that between them call each.
"""

import tempfile
from pathlib import Path

import presorted
from presorted_worker.spec.job import METHODS, ORDERS

_ROWS = 140_000  # The walk between blocks needs more than two of them.
_WIDTH = 6  # So many columns go in one table, whose row groups then have several pages.
_TIED_KEY = "integers(0, 1000)"
_MONTH = '"2026-01-01", "2026-01-31"'
_LAWS = (
    "uniform",
    "normal",
    "integers(0, 1000)",
    "integers(0, 2^64)",
    "poisson(3)",
    "geometric(1e-7)",
    "zipf(1.1, items=1e6)",
    "zipf(2)",
    "choice([1, 2, 3], weights=[3, 2, 1])",
    "choice([0.5, 1.5])",
    "round(normal, 2)",
    "round(normal(0, 1000))",
    "mixture([normal, uniform], [1, 1])",
    f"timestamps({_MONTH})",
    f"timestamps({_MONTH}, daily=[1, 4])",
    f"timestamps({_MONTH}, ramp=[1, 4])",
    f'timestamps({_MONTH}, daily=[1, 4], step="1s")',
)
_KEYS = (*_LAWS, "sequence", "integers(0, 2e5, unique=true)", "integers(0, 2^62, unique=true)")
_COLUMNS = (
    *_LAWS,
    *(f"per(id, {law})" for law in _LAWS),
    "sorted(uniform)",
    "running_sum(id) + running_sum(uniform)",
    "key(plus=exponential)",
    'nullable(choice(["a", "b"], weights=[3, 1]), 0.1)',
    f"choice({list(range(100))}, weights={list(range(1, 101))})",
    "choice([true, false])",
    "text(integers(0, 20))",
    "text(1)",
    "uuid",
    'label("user-", integers(0, 1000))',
    'format("{id:05} {:x} {} {:.2f}", id, integers(-2^63, 2^63), normal)',
    'cast(uniform, "decimal(12, 2)")',
    'cast(uniform + 0, "decimal(30, 2)")',
    'per(id, choice(["a", "b"]))',
    "per(text(2), uuid)",
    "per([id, value], reflect(walk(id), 0, 1)) + walk(id)",
    "permutation(id, 1e6)",
    "digitize(id, [1, 2]) + digitize(normal, [0])",
    "per(integers(-9, 9), text(5))",
    *(f'per(value, cast(integers(0, 9), "int{bits}"))' for bits in (8, 16, 32, 64)),
)


def compile_kernels() -> None:
    """Call every kernel, so that Numba keeps each on disk."""
    for method in METHODS:
        for order in ORDERS:
            for key in _KEYS:
                presorted.sample(_ROWS, distribution=key, method=method, order=order, seed=0)
    presorted.table(10**9, ranks=(0, _ROWS), with_columns={"x": "normal"}, seed=0).to_arrow()
    with tempfile.TemporaryDirectory() as folder:
        for first in range(0, len(_COLUMNS), _WIDTH):
            texts = _COLUMNS[first : first + _WIDTH]
            columns = {"id": "sequence"} | {f"c{place}": text for place, text in enumerate(texts)}
            out = Path(folder, str(first))
            presorted.build(_ROWS, out=out, distribution=_TIED_KEY, with_columns=columns, seed=0)
            presorted.verify(out, regenerate=True)
        compact = Path(folder, "compact")
        presorted.build(_ROWS, out=compact, with_columns={"id": "sequence"}, compact=True, seed=0)


if __name__ == "__main__":
    compile_kernels()
