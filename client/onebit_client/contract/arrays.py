"""The array codec: the base64, parts, plain and bits forms, to and from NumPy."""

import functools
import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, SkipValidation, ValidationError
from typing_extensions import TypeAliasType

from onebit_client.contract.fields import FROM_WHOLE, Positive, StrictModel, whole
from onebit_client.contract.messages import describe_invalid, show, show_index
from onebit_client.contract.nested import MAX_AXES, read_nested

if TYPE_CHECKING:
    from base64 import b64decode, b64encode
else:
    try:  # many times faster, and installed with the service
        from pybase64 import b64decode, b64encode
    except ImportError:
        from base64 import b64decode, b64encode

Array: TypeAlias = NDArray[Any]
Form = TypeVar("Form", bound=StrictModel)

Shape: TypeAlias = Annotated[
    list[Annotated[int, whole(1, 2**40), FROM_WHOLE]],
    Field(max_length=MAX_AXES),
    BeforeValidator(lambda shape: [shape] if type(shape) in (int, float) else shape),  # MATLAB's [4] is 4
]
Dtype: TypeAlias = Literal[
    "complex128", "complex64", "float64", "float32", "float16", "double", "single",
    "int64", "int32", "int16", "int8", "uint64", "uint32", "uint16", "uint8",
]  # fmt: skip

PlainArray = TypeAliasType(
    "PlainArray",
    Annotated[
        float
        | list[float]
        | list[list[float]]
        | list[list[list[float]]]
        | list[list[list[list[float]]]]
        | list[list[list[list[list[float]]]]],
        Field(description="Nested lists of real values. One extra last axis of length 2 means [re, im]."),
    ],
)

# The eight signs that each byte of the bits form stands for.
SIGNS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) * 2.0 - 1.0

SMALL = 4096  # entries, up to which a call into NumPy costs more than the pass that it makes
MAX_LAYOUTS = 256
_layouts: dict[str, "Layout"] = {}


class MaybePairs(np.ndarray[Any, Any]):
    """Marks a plain array whose last axis has length 2: two real columns, or [re, im]. `_axes` decides."""


class Base64Array(StrictModel):
    """An array's raw bytes. A complex entry is its real part, then its imaginary part."""

    shape: Shape
    dtype: Dtype
    base64: Annotated[str, Field(strict=True)]
    order: Literal["C", "F"] = "C"
    """C: row-major. F: column-major, as MATLAB stores arrays."""
    byte_order: Literal["little", "big"] = "little"


class Layout(NamedTuple):
    """All of the base64 form but its data."""

    shape: list[int]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]
    size: int  # in bytes
    entries: str


class PartsArray(StrictModel):
    """Real and imaginary parts as nested lists, or as flat lists with `shape` and `order`."""

    real: SkipValidation[PlainArray]
    imag: SkipValidation[PlainArray | None] = None
    shape: Shape | None = None
    order: Literal["C", "F"] = "C"
    """How flat lists are laid out. C: row-major. F: column-major, as MATLAB's A(:)."""

    def to_numpy(self) -> Array:
        real = self._read_part("real")
        if self.imag is None:
            return real
        imag = self._read_part("imag")
        if imag.shape != real.shape:
            raise ValueError(f"real has shape {real.shape} but imag has shape {imag.shape}")
        values = real.astype(np.complex128)
        values.imag = imag
        return values

    def _read_part(self, name: str) -> Array:
        try:
            part = read_nested(getattr(self, name))
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None
        flat = part.squeeze().ndim <= 1
        if self.order == "F" and (self.shape is None or not flat):
            raise ValueError('order "F" describes flat lists and needs shape; nested lists are always rows')
        if self.shape is None:
            return part
        if part.size != math.prod(self.shape) or not (flat or list(part.shape) == self.shape):
            raise ValueError(
                f"shape {tuple(self.shape)} needs a flat list of {math.prod(self.shape)} values, "
                f"but {name} has shape {part.shape}"
            )
        return part.reshape(self.shape, order=self.order)


class BitsArray(StrictModel):
    """A one-bit block as packed signs.

    Entries are row-major, each a real bit and then an imaginary bit. 1 is +level and 0 is -level. The
    first bit is the top bit of the first byte, and only the last byte is padded, with zeros.
    """

    shape: Shape
    level: Positive
    bits: Annotated[str, Field(strict=True)]
    """The bytes, in base64."""

    def to_numpy(self, max_entries: float) -> Array:
        entries = math.prod(self.shape)
        if entries > max_entries:  # the one form that grows when it is read, 64-fold
            raise ValueError(
                f"shape {tuple(self.shape)} has {entries:,} entries; the limit is {max_entries:,}"
            )
        data = _read_base64(self.bits)
        _check_size(data, (entries + 3) // 4, self.shape, "at two bits an entry")
        samples_of_byte = (SIGNS_OF_BYTE * self.level).view(np.complex128)
        samples = samples_of_byte.take(np.frombuffer(data, np.uint8), axis=0)
        return samples.reshape(-1)[:entries].reshape(self.shape)


def decode_array(value: object, *, max_unpacked: float = math.inf, lenient: bool = False) -> Array:
    """Read any form, or check a NumPy array. Raises ValueError. `lenient` skips unknown fields."""
    if isinstance(value, dict):
        if "base64" in value:
            values = _read_bytes(value, lenient)
        elif isinstance(form := _read_object(value, lenient), BitsArray):
            return form.to_numpy(max_unpacked)  # finite, as its level is
        else:
            values = form.to_numpy()
    elif isinstance(value, (np.ndarray, np.generic)):
        values = _from_numpy(np.asarray(value))
    elif type(value) in (list, int, float):
        values = read_nested(value)
    else:
        raise ValueError(f"expected an array in the base64, parts or plain form, got {show(value)}")
    if (
        values.dtype.kind in "fc"
        and not small_energy(values) < math.inf
        and not (finite := np.isfinite(values)).all()
    ):
        index = first_index(~finite)
        fault = "NaN" if np.isnan(values[index]) else "infinite, or too large for a double"
        raise ValueError(f"expected finite numbers, but {show_index(index)} is {fault}")
    return values.view(MaybePairs) if type(value) is list and values.shape[-1] == 2 else values


def small_energy(values: Array) -> float:
    """The sum of squares, which bounds every entry in one cheap call. NaN for an array that is not small."""
    return float(np.vdot(values, values).real) if values.size <= SMALL else math.nan


def encode_array(values: Array) -> dict[str, Any]:
    """The base64 form, in the array's own precision."""
    dtype, name = _on_the_wire(values.dtype)
    data = b64encode(np.ascontiguousarray(values, dtype).data).decode()
    return {"shape": list(values.shape), "dtype": name, "base64": data}


@functools.cache
def _on_the_wire(dtype: np.dtype[Any]) -> tuple[np.dtype[Any], str]:
    return dtype.newbyteorder("<"), dtype.name


def first_index(mask: Array) -> tuple[int, ...]:
    """Where the first true entry is, row by row."""
    return tuple(int(axis) for axis in np.unravel_index(mask.argmax(), mask.shape))


def _read_object(fields: dict[str, Any], lenient: bool) -> PartsArray | BitsArray:
    form: type[PartsArray | BitsArray]
    if "real" in fields or "imag" in fields:
        form = PartsArray
    elif "bits" in fields:
        form = BitsArray
    else:
        came = ", ".join(show(name) for name in list(fields)[:4]) or "no fields"
        raise ValueError(f"expected an array object with base64, or with real and imag; got {came}")
    return _validate(form, fields, lenient)


def _read_bytes(fields: dict[str, Any], lenient: bool) -> Array:
    """A control loop sends the same few layouts again and again, so each is checked once.

    A parser may have decoded `base64` already, to a memoryview.
    """
    data = fields["base64"]
    outline = fields | {"base64": ""} if isinstance(data, (memoryview, str)) else fields
    if (layout := _layouts.get(key := f"{lenient}{outline}")) is None:
        form = _validate(Base64Array, outline, lenient)
        dtype = np.dtype(form.dtype).newbyteorder("<" if form.byte_order == "little" else ">")
        layout = Layout(
            form.shape, dtype, form.order, math.prod(form.shape) * dtype.itemsize, f"of {form.dtype}"
        )
        if len(_layouts) >= MAX_LAYOUTS:
            _layouts.clear()
        _layouts[key] = layout
    data = _read_base64(data) if isinstance(data, str) else data
    _check_size(data, layout.size, layout.shape, layout.entries)
    return np.ndarray(layout.shape, layout.dtype, data, order=layout.order)


def _validate(form: type[Form], fields: dict[str, Any], lenient: bool) -> Form:
    if lenient:
        fields = {name: value for name, value in fields.items() if name in form.__pydantic_fields__}
    try:
        return form.model_validate(fields)
    except ValidationError as error:
        raise ValueError(describe_invalid(error)) from None


def _from_numpy(values: Array) -> Array:
    if values.dtype.kind not in "iufc":
        raise ValueError(f"expected numbers, got an array of dtype {values.dtype.name}")
    if values.size == 0:
        raise ValueError(f"the array is empty, with shape {values.shape}")
    if values.dtype.char in "gG":  # long doubles differ between machines
        return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64)
    return values


def _read_base64(text: str) -> bytes:
    try:
        try:
            return b64decode(text, validate=True)
        except ValueError:  # MIME encoders and the base64 command wrap their lines
            return b64decode(text.encode("ascii").translate(None, b" \t\r\n"), validate=True)
    except ValueError:
        raise ValueError("the base64 is broken: expected A-Z, a-z, 0-9, + and /, padded with =") from None


def _check_size(data: bytes | memoryview, size: int, shape: list[int], entries: str) -> None:
    if len(data) != size:
        raise ValueError(
            f"shape {tuple(shape)} {entries} needs {size:,} bytes, but the base64 holds {len(data):,}"
        )
