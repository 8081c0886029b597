"""The two words that select the random bits of each id of a `per`.

An integer is its own first word, so no two share their bits. Text is hashed to 128 bits, which
keeps even 1e12 ids apart.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values, Words
from presorted_worker.columns.arrays import Array, string_array, to_numpy, wrap
from presorted_worker.sampling.bits import encrypt
from presorted_worker.sampling.compiled import kernel
from presorted_worker.spec.expressions.terms import Term, Type


@kernel
def _hash_texts(offsets: Values, data: Values, out: Words) -> None:
    """Absorb 16 bytes at a time into a sponge, whose permutation is Philox with a key of 0."""
    zero = np.uint64(0)
    for row in range(len(out)):
        start, end = offsets[row], offsets[row + 1]
        a, b, c, d = zero, zero, np.uint64(end - start), np.uint64(1)
        for at in range(start, max(end, start + 1), 16):
            for i in range(min(8, end - at)):
                a ^= np.uint64(data[at + i]) << np.uint64(8 * i)
            for i in range(min(8, end - at - 8)):
                b ^= np.uint64(data[at + 8 + i]) << np.uint64(8 * i)
            a, b, c, d = encrypt(a, b, c, d, zero, zero)
        out[row, 0], out[row, 1] = a, b


def _text_words(texts: Array) -> Words:
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    words = np.empty((len(texts), 2), np.uint64)
    _hash_texts(starts, np.frombuffer(data or b"", np.uint8), words)
    return words


@kernel
def _with_signs(values: Words, signed: bool, out: Words) -> None:
    for row in range(len(values)):
        out[row, 0] = values[row]
        out[row, 1] = signed and np.int64(values[row]) < 0


def _integer_words(integers: Array) -> Words:
    values = to_numpy(integers)
    words = np.empty((len(integers), 2), np.uint64)
    kind = values.dtype.kind
    _with_signs(values.astype(f"{kind}8", copy=False).view(np.uint64), kind == "i", words)
    return words


def id_words(type: Type) -> Callable[[Array], Words]:
    """Return the function that gives the words of ids of this type, none of which is null."""
    if type.labels:
        table = _text_words(string_array(type.labels))
        return lambda places: table.take(to_numpy(places), axis=0)
    return _text_words if type.kind == "text" else _integer_words


def combined_ids(term: Term, *ids: Array) -> Array:
    """Return the words of several ids end to end, as a text that is only ever hashed."""
    pairs = zip(term.operands, ids, strict=True)
    words = np.hstack([id_words(operand.type)(each) for operand, each in pairs], dtype="<u8")
    offsets = np.arange(len(words) + 1, dtype=np.int32) * words[0].nbytes
    return wrap(pa.string(), len(words), None, offsets, words.ravel())
