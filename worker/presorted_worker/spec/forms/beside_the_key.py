"""The forms that serve only as columns beside the key. The columns layer draws them."""

import math
import re
from typing import TYPE_CHECKING

from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.arguments import (
    duration,
    form,
    int64,
    is_form,
    real,
    require,
    shown,
    text,
    whole,
)
from presorted_worker.spec.forms.form import Arguments, Form, Parameter, Width

if TYPE_CHECKING:
    from presorted_worker.spec.distribution import Distribution

MAX_PRECISION = 38  # digits of a decimal
OFFSET_BYTES = 4  # that each string has beside its text

_NUMBER_BYTES = 20  # the longest 64-bit integer, in decimal
# The types that the form `cast` gives, with their bytes. Only the function `cast` gives the rest.
_CAST_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "date": 4}
_TYPES = (*_CAST_BYTES, "float64", "string", "timestamp")
_DECIMAL = re.compile(r"decimal ?\( ?(\d{1,3}) ?(?:, ?(\d{1,3}) ?)?\)", re.ASCII)


def label_text(value: object, name: str) -> str:
    label = text(value, name)
    if re.search("[\ud800-\udfff]", label):
        raise InputError(f"{name} must be valid Unicode, not {quoted(label)}")
    return label


def decimal_digits(type: str) -> tuple[int, int]:
    """Return the precision and the scale of "decimal(12, 2)"."""
    if not (match := _DECIMAL.fullmatch(type)):
        listed = ", ".join(f'"{name}"' for name in sorted(_TYPES))
        raise InputError(f'type must be {listed} or such as "decimal(12, 2)", not {quoted(type)}')
    return int(match[1]), int(match[2] or 0)


def type_name(value: object, name: str) -> str:
    word = " ".join(text(value, name).lower().split())
    if word in _TYPES:
        return word
    precision, scale = decimal_digits(word)
    require(1 <= precision <= MAX_PRECISION, f"a decimal has 1 to {MAX_PRECISION} digits")
    require(scale <= precision, f"a decimal of {precision} digits cannot have {scale} places")
    return f"decimal({precision}, {scale})"


def _plus(value: object, name: str) -> "float | str | Distribution":
    if isinstance(value, str):
        return duration(value, name)
    if is_form(value):
        return form(value, name)
    number = real(value, name)
    return int64(value, name) if isinstance(value, int) else number


def _length(value: object, name: str) -> "int | Distribution":
    if is_form(value):
        return form(value, name)
    length = whole(value, name)
    require(length >= 0, f"{name} must be 0 or more, not {length}")
    return length


def _version(value: object, name: str) -> int:
    version = whole(value, name)
    require(version in (4, 7), f"{name} must be 4 or 7, not {shown(value)}")
    return version


def null_share(value: object, name: str) -> float:
    share = real(value, name)
    require(0 <= share <= 1, f"{name} must be from 0 to 1, such as 0.05, not {shown(value)}")
    return share


def _require_numbers(argument: object, from_row: bool) -> None:
    """Require that a form inside another gives numbers, some of which may be null."""
    if is_form(argument):
        inner = form(argument, "form")
        if inner.null_share is not None:
            inner = inner.parameters["form"]
        wanted = "a distribution of numbers" + (", sequence or key" if from_row else "")
        fits = inner.is_drawn or (from_row and inner.form.from_row)
        require(fits, f"takes {wanted}, not {inner.brief()}")


def _label_width(p: Arguments) -> Width:
    fixed = OFFSET_BYTES + len(p["prefix"].encode())
    _, high = p["form"].bounds
    typical_digits = len(str(int(high))) if abs(high) < 2**64 else 8
    return Width(fixed + typical_digits, fixed + _NUMBER_BYTES)


def _text_width(p: Arguments) -> Width:
    length = p["length"]
    low, high = (length, length) if isinstance(length, int) else length.bounds
    require(high < math.inf, "the length of a text needs a stated bound: truncate(..., high=100)")
    low, high = int(max(low, 0)), int(max(high, 0))
    return Width(OFFSET_BYTES + (low + high) // 2, OFFSET_BYTES + high)


def _check_nullable(p: Arguments) -> None:
    require(
        all(node.null_share is None for node in p["form"].distributions()),
        "its form is nullable too",
    )


def _check_cast(p: Arguments) -> None:
    _require_numbers(p["form"], from_row=True)
    narrows = p["type"] in _CAST_BYTES or p["type"].startswith("decimal")
    require(narrows, f"a cast to {p['type']} cannot stand inside another form")


def _check_sorted(p: Arguments) -> None:
    inner = p["form"]
    require(
        inner.is_drawn,
        f"takes a distribution of numbers or times, not {inner.brief()}; "
        "a later column can name the sorted one, to cast, label or add to it",
    )


def _cast_width(p: Arguments) -> Width:
    size = _CAST_BYTES.get(p["type"])
    return Width(size, size) if size else Width(8, 16)


_FORM = Parameter("form", form, nested=True, level=2)

FORMS = (
    Form(
        "key",
        (Parameter("plus", _plus, None, nested=True, level=2),),
        "the key's type, beside the key",
        "key(plus=exponential(30))",
        can_be_key=False,
        check=lambda p: _require_numbers(p.get("plus", 0), from_row=False),
        level=lambda p: 3 if isinstance(p.get("plus"), str) else 2,
        type="key",
        sampler="key",
        from_row=True,
    ),
    Form(
        "label",
        (Parameter("prefix", label_text, level=2), _FORM),
        "string, beside the key",
        'label("user-", integers(0, 1000))',
        can_be_key=False,
        check=lambda p: _require_numbers(p["form"], from_row=True),
        type="string",
        sampler="prefixed",
        width=_label_width,
        level=2,
    ),
    Form(
        "text",
        (Parameter("length", _length, nested=True, level=2),),
        "string, beside the key",
        "text(integers(5, 20))",
        can_be_key=False,
        check=lambda p: _require_numbers(p["length"], from_row=False),
        type="string",
        sampler="letters",
        width=_text_width,
        level=2,
    ),
    Form(
        "uuid",
        (Parameter("version", _version, 4, level=2),),
        "string, beside the key",
        "uuid(version=4)",
        can_be_key=False,
        type="string",
        sampler="uuids",
        width=Width(OFFSET_BYTES + 36, OFFSET_BYTES + 36),
        level=2,
    ),
    Form(
        "nullable",
        (_FORM, Parameter("share", null_share, level=2)),
        "the form's type, beside the key",
        "nullable(normal, 0.05)",
        can_be_key=False,
        bounds=lambda p: p["form"].bounds,
        check=_check_nullable,
        type=lambda p: p["form"].type,
        sampler="inner",
        width=lambda p: p["form"].width,
        null_share=lambda p: p["share"],
        level=2,
    ),
    Form(
        "cast",
        (_FORM, Parameter("type", type_name, level=2)),
        "that type, beside the key",
        'cast(lognormal(3, 1), "decimal(12, 2)")',
        can_be_key=False,
        check=_check_cast,
        level=lambda p: 3 if p["type"] in ("int8", "int16", "int64") else 2,
        type=lambda p: p["type"],
        sampler="cast",
        width=_cast_width,
    ),
    Form(
        "sorted",
        (_FORM,),
        "the form's type, beside the key",
        "sorted(uniform(0, 60))",
        can_be_key=False,
        bounds=lambda p: p["form"].bounds,
        check=_check_sorted,
        level=3,
        type=lambda p: p["form"].type,
        sampler="sorted_in_runs",
    ),
)
