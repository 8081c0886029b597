"""The cache of compiled kernels on disk: Numba's own, made quick, sound and safe from damage.

Numba notices only edits to a kernel's own file, although the machine code also holds the functions
that it calls and the constants that it names. Here those are part of the stamp, by their code and
their values, so an edit to anything else in their files costs no compilation.
"""

import hashlib
import pickle
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from enum import EnumType
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.types import Type
from numba.extending import _Intrinsic

_PLAIN = (int, float, complex, str, bytes, slice, type(None), np.generic, np.dtype, Type)

# Each is called whenever a kernel is not in the cache, and so is about to be compiled.
miss_listeners: list[Callable[[], None]] = []


def _is_ours(module: str | None) -> bool:
    return (module or "").startswith("presorted")


def _names_in(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _named_by(function: FunctionType) -> Iterator[object]:
    """Yield the globals that it names, and what it names in those that are our modules."""
    names = _names_in(function.__code__)
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _parts_of(thing: Any) -> Sequence[object]:
    """Return what makes up something that a kernel uses, as text or as further such things."""
    if isinstance(thing, Dispatcher):
        return [repr(sorted(thing.targetoptions.items())), thing.py_func]
    if isinstance(thing, _Intrinsic):
        return [thing._defn]
    if isinstance(thing, FunctionType) and _is_ours(thing.__module__):
        enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, *enclosed, *_named_by(thing)]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_varnames, thing.co_names, thing.co_consts]
    if isinstance(thing, np.ndarray):
        return [thing.dtype, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()]
    if isinstance(thing, tuple):
        return [repr(getattr(thing, "_fields", len(thing))), *thing]
    if isinstance(thing, frozenset):
        return sorted(map(repr, thing))
    if isinstance(thing, EnumType):
        return [repr(list(thing))]
    return [getattr(thing, "__name__", type(thing).__name__), repr(getattr(thing, "_fields", ""))]


def ingredients(kernel: object) -> Iterator[object]:
    """Yield all that a kernel is built from: its code, and in turn whatever that code names."""
    waiting = [kernel]
    seen: set[object] = set()
    while waiting:
        thing = waiting.pop()
        yield thing
        if isinstance(thing, FunctionType):
            if thing in seen:
                continue
            seen.add(thing)
        if not isinstance(thing, _PLAIN):
            waiting += _parts_of(thing)


def _digest(kernel: object) -> str:
    plain = [each for each in ingredients(kernel) if isinstance(each, _PLAIN)]
    return hashlib.sha256(repr([llvmlite.__version__, np.__version__, plain]).encode()).hexdigest()


class _SealedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """A kernel's files, of which any that is damaged counts as absent.

    A power cut can leave them empty or partly zero, and damaged machine code would run. So an entry
    has a checksum. It repeats its stamp and its key too, since Numba writes the index first, and
    two processes can give one file's name to different entries.
    """

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # A damaged pickle can raise anything.
            return {}

    def save(self, key: object, data: object) -> None:
        entry = dumps((self._source_stamp, key, data))
        with suppress(OSError):  # On a full disk, the kernel still runs.
            super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: object) -> object:
        with suppress(Exception):
            checksum, entry = super().load(key)
            if zlib.crc32(entry) == checksum:
                stamp, own_key, data = pickle.loads(entry)
                if (stamp, own_key) == (self._source_stamp, key):
                    return data
        return None


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel, which it loads with only the runtime that the kernel needs.

    Numba's own first imports all that compiling could need, with SciPy's linear algebra, which
    takes nearly half of a short command's time. The compiler still does so when it has to run.
    """

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel
        self._file_stamp = self._impl.locator.get_source_stamp()  # as the file was when imported

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Only now is all that the kernel names defined. One that is never called costs nothing.
        stamp = (self._file_stamp, _digest(self._kernel))
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)
        try:
            rtsys.initialize(target_context)
            loaded = self._load_overload(sig, target_context)
        except AttributeError:  # A later Numba may have other private names.
            loaded = super().load_overload(sig, target_context)
        if loaded is None:
            for listener in miss_listeners:
                listener()
        return loaded
