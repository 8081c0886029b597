"""The decorators that compile kernels, and the machine operations that Numba lacks.

Nothing uses fast-math. Every operation is one that IEEE 754 defines to the last bit, so a
kernel gives the same bytes on every CPU, vectorised or not.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from presorted_worker.array_types import Word
from presorted_worker.sampling.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _cached(function: F, *, nogil: bool) -> F:
    compiled = numba.njit(function, nogil=nogil, **_OPTIONS)
    # No folder may be writable, and a later Numba may have other private names.
    with suppress(RuntimeError, AttributeError):
        compiled._cache = KernelCache(compiled)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first call, release the GIL, and cache on disk if any cache folder is writable."""
    return _cached(function, nogil=True)


def brief_kernel(function: F) -> F:
    """Compile a kernel that keeps the GIL, as winning it back would take longer than its work."""
    return _cached(function, nogil=False)


def inline(function: F) -> F:
    """Compile into the calling kernel, so that the caller's loop can be vectorised."""
    return cast(F, numba.njit(function, forceinline=True, **_OPTIONS))


def _fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), emit


def _bitcast(source: Any, result: Any) -> Any:
    def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(result))

    return intrinsic(lambda _context, value: (result(source), emit))


def _high_product(_context: Any, a: Any, b: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), emit


def _word_pointer(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = target.make_array(signature.args[0])(target, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())


def _load_word(_context: Any, array: Any, index: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_word_pointer(target, builder, signature, arguments), align=1)

    return numba.uint64(array, numba.int64), emit


def _store_word(_context: Any, array: Any, index: Any, word: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _word_pointer(target, builder, signature, arguments), align=1)
        return target.get_dummy_value()

    return numba.none(array, numba.int64, numba.uint64), emit


def _reversed_bytes(_context: Any, word: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bswap(arguments[0])

    return numba.uint64(numba.uint64), emit


def _trailing_zeros(_context: Any, word: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return numba.uint64(numba.uint64), emit


def _leading_zeros(_context: Any, word: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return numba.uint64(numba.uint64), emit


# This is a * b + c with one rounding. A CPU without the instruction gets the same from libm.
fma: Callable[[float, float, float], float] = intrinsic(_fma)
to_bits: Callable[[float], Word] = _bitcast(numba.float64, numba.uint64)
from_bits: Callable[[Word], float] = _bitcast(numba.uint64, numba.float64)
# This gives the upper 64 bits of a 128-bit product.
high_product: Callable[[Word, Word], Word] = intrinsic(_high_product)
leading_zeros: Callable[[Word], Word] = intrinsic(_leading_zeros)
trailing_zeros: Callable[[Word], Word] = intrinsic(_trailing_zeros)
# These read and write 8 bytes at any index of an array of bytes, with no check of its bounds.
load_word: Callable[[NDArray[np.uint8], int], Word] = intrinsic(_load_word)
store_word: Callable[[NDArray[np.uint8], int, Word], None] = intrinsic(_store_word)
reversed_bytes: Callable[[Word], Word] = intrinsic(_reversed_bytes)
