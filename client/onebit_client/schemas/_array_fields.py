"""Schema fields that hold a NumPy array, read any wire form and write base64."""

import math
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from onebit_client.contract.arrays import (
    Array,
    Base64Array,
    BitsArray,
    PartsArray,
    PlainArray,
    decode_array,
    encode_array,
    first_index,
)
from onebit_client.contract.messages import show, show_index

MAX_WHOLE = 2**31 - 1


def _read_complex(value: object) -> Array:
    if isinstance(value, dict) and "bits" in value:
        raise ValueError("the bits form is only for transmit blocks")
    return decode_array(value)


def _read_block(value: object, info: ValidationInfo) -> Array:
    return decode_array(value, max_unpacked=(info.context or {}).get("max_unpacked", math.inf))


def _read_real(value: object) -> Array:
    values = np.asarray(_read_complex(value))  # drops the mark of possible [re, im] pairs
    if values.dtype.kind == "c" and values.imag.any():
        raise ValueError(f"expected real numbers, but {show_index(first_index(values.imag != 0))} is complex")
    return values.real


def _read_whole(value: object) -> Array:
    values = _read_real(value)
    if values.dtype.kind == "f" and (fractional := values != np.rint(values)).any():
        index = first_index(fractional)
        raise ValueError(f"expected whole numbers, but {show_index(index)} is {values[index]}")
    lowest, highest = int(values.min()), int(values.max())
    if (extreme := max(lowest, highest, key=abs)) not in range(-MAX_WHOLE, MAX_WHOLE + 1):
        raise ValueError(f"expected whole numbers within ±{MAX_WHOLE}, got {extreme:g}")
    # Symbol indices then travel at one byte each.
    return values.astype(np.uint8 if lowest >= 0 and highest < 256 else np.int32, copy=False)


def _read_lengths(value: object) -> int | tuple[int, ...]:
    if value is None or isinstance(value, str | bool):
        raise ValueError(f"expected a whole number or a list of them, got {show(value)}")
    lengths = _read_whole(list(value) if isinstance(value, tuple) else value)
    if lengths.squeeze().ndim > 1 or lengths.min() < 0:
        came = f"shape {lengths.shape}" if lengths.min() >= 0 else lengths.min()
        raise ValueError(f"expected a number of samples from 0 up, or a list of them, got {came}")
    return lengths.item() if lengths.size == 1 else tuple(lengths.ravel().tolist())


def _read_answer(value: object) -> Array:
    values = np.asarray(decode_array(value, lenient=True), np.complex128)
    return values if values.flags.writeable else values.copy()


_AnyForm: TypeAlias = Base64Array | PartsArray | PlainArray
_AS_BASE64 = PlainSerializer(encode_array, when_used="json")

ComplexArray: TypeAlias = Annotated[Array, PlainValidator(_read_complex, _AnyForm), _AS_BASE64]
RealArray: TypeAlias = Annotated[Array, PlainValidator(_read_real, _AnyForm), _AS_BASE64]
WholeArray: TypeAlias = Annotated[Array, PlainValidator(_read_whole, _AnyForm), _AS_BASE64]
Lengths: TypeAlias = Annotated[
    int | tuple[int, ...],
    PlainValidator(_read_lengths, int | list[int]),
    PlainSerializer(lambda lengths: lengths),
]
BlockArray: TypeAlias = Annotated[Array, PlainValidator(_read_block, _AnyForm | BitsArray), _AS_BASE64]
AnswerArray: TypeAlias = Annotated[Array, PlainValidator(_read_answer, PartsArray | Base64Array), _AS_BASE64]
AnswerBlock: TypeAlias = Annotated[
    Array, PlainValidator(_read_answer, PartsArray | Base64Array | BitsArray), _AS_BASE64
]
