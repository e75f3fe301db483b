"""Gives a file's arrays the axes of a request, splits stacks of draws, and says what to type if it cannot."""

import contextlib
import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from onebit_client.contract.arrays import Array, MaybePairs
from onebit_client.contract.axes import Operand, restore_axes
from onebit_client.contract.messages import as_keywords
from onebit_client.files._loading import Variable, listed
from onebit_client.files._names import CHANNEL_FIELDS, FIELDS
from onebit_client.files._variables import FileError
from onebit_client.schemas._requests import AXES, SYMBOL_FIELDS


def flat(path: str) -> str:
    """A field's name in a file, from its path on the wire."""
    return as_keywords(path).replace(".", "_")


FIELD_AXES = {flat(path): axes for path, axes in AXES.items() if flat(path) in FIELDS}
HERMITIAN_FIELDS = ("direct", "irs_to_users")


@dataclass(frozen=True)
class Layout:
    """How the files hold their arrays."""

    hermitian: bool = False
    transpose: bool = False
    channel_axis: str | None = None  # if wideband: "subcarriers", "taps", or a stream's "samples"
    loose: Collection[str] = ()  # arrays whose subcarriers are yet to be picked, or summed from paths

    def __post_init__(self) -> None:
        if self.hermitian and self.transpose:
            raise FileError(f"--hermitian and --transpose conflict. {WHICH_WAY}")

    @property
    def flag(self) -> str:
        return "--hermitian" if self.hermitian else "--transpose" if self.transpose else ""

    def _is_turned(self, name: str) -> bool:
        return name in (CHANNEL_FIELDS if self.transpose else HERMITIAN_FIELDS if self.hermitian else ())

    def axes(self, name: str) -> str:
        axes = FIELD_AXES[name][:: -1 if self._is_turned(name) else 1]
        if self.channel_axis and name in CHANNEL_FIELDS:
            return axes + ("f" if self.channel_axis == "subcarriers" and name not in self.loose else "l")
        if self.channel_axis in ("subcarriers", "taps") and name in SYMBOL_FIELDS:
            return "KlB" if name in self.loose else "KsB"
        return axes

    def as_downlink(self, name: str, array: Array) -> Array:
        if not self._is_turned(name):
            return array
        rank = len(FIELD_AXES[name])
        turned = array.transpose(*reversed(range(rank)), *range(rank, array.ndim))
        return turned.conj() if self.hermitian else turned


IF_HERMITIAN = "If users are columns, as in y = h^H x, give --hermitian"
IF_UPLINK = "If it was measured on the uplink, so that nothing is conjugated, give --transpose"
WHICH_WAY = f"{IF_HERMITIAN}. {IF_UPLINK}"


def rank_of(array: Array) -> int:
    return array.ndim - isinstance(array, MaybePairs)


def long_axes(array: Array) -> list[int]:
    return [axis for axis in range(rank_of(array)) if array.shape[axis] > 1]


def pairs_as_complex(values: Array) -> Array:
    if not isinstance(values, MaybePairs):
        return values
    return np.ascontiguousarray(values).view(np.complex128)[..., 0]


def along_axis(labels: Array) -> Array:
    """A label for each place, from a vector or from a label for each value."""
    return labels.ravel()[np.sort(np.unique(labels, return_index=True)[1])].real


def arranged(values: Array, axes: str, wanted: str) -> Array:
    """With its lettered axes in the wanted order, and those that it lacks of length 1."""
    present = axes + "".join(axis for axis in wanted if axis not in axes)
    padded = values.reshape(values.shape + (1,) * (len(wanted) - values.ndim))
    return padded.transpose([present.index(axis) for axis in wanted])


def users_and_antennas(channel: Mapping[str, Array]) -> tuple[int, int]:
    sizes = {
        axis: size
        for name in CHANNEL_FIELDS
        if name in channel
        for axis, size in zip(FIELD_AXES[name], channel[name].shape, strict=False)
    }
    return sizes.get("K", 0), sizes.get("M", 0)


@dataclass(frozen=True)
class Shaper:
    """Reads the arrays of one draw against each other. The request would too, but could not name them."""

    variables: Mapping[str, Variable]
    layout: Layout
    draw_axes: Mapping[str, int] = field(default_factory=dict)  # where each stack had its draws

    def shaped(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """With all their axes and no more, and users as rows."""
        if self.layout.hermitian and "cascaded" in arrays:
            raise FileError(
                "hermitian is for direct and irs_to_users; give cascaded as (K, N, M), unconjugated. "
                f"To conjugate it, leave out --hermitian and give {self._option('cascaded', '.conj()')}"
            )
        if self.layout.channel_axis == "samples":  # a matrix that fits as a flat link is one tap
            flat_links = (n for n in CHANNEL_FIELDS if n in arrays and arrays[n].ndim <= len(FIELD_AXES[n]))
            with contextlib.suppress(ValueError):
                return self._restored({**arrays, **{n: np.asarray(arrays[n])[..., None] for n in flat_links}})
        try:
            return self._restored(arrays)
        except ValueError as error:
            files = ", ".join(dict.fromkeys(str(v.file) for n, v in self.variables.items() if n in arrays))
            raise FileError(f"{files}: {self._explain(arrays, str(error))}", "shape") from None

    def _restored(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        operands = []
        for name, array in arrays.items():
            axes, own = self.layout.axes(name), self.variables[name].name if name in self.variables else name
            values = array.squeeze() if rank_of(array) > len(axes) else array
            operands.append(Operand(own if own.endswith(name) else f"{own} ({name})", axes, values))
        lone = [operand for operand in operands if operand.axes not in ("s", "Q")]
        if len(lone) == 1 and "direct" in arrays and lone[0].values.ndim < 2:
            operands.append(Operand("a vector", "K", np.ones(1)))  # one user's, as nothing else tells
        restored = zip(arrays, restore_axes(operands), strict=False)
        return {name: self.layout.as_downlink(name, array) for name, array in restored}

    def _fits(self, arrays: Mapping[str, Array], *, plausibly: bool = False) -> bool:
        try:
            users, antennas = users_and_antennas(self._restored(arrays))
        except ValueError:
            return False
        return users <= antennas or not plausibly

    def _turned(self, hermitian: bool = False, transpose: bool = False) -> "Shaper":
        return replace(self, layout=replace(self.layout, hermitian=hermitian, transpose=transpose))

    def _option(self, name: str, index: str) -> str:
        return self.variables[name].as_option(name, index)

    def _explain(self, arrays: Mapping[str, Array], fault: str) -> str:
        own = [name for name in arrays if name in self.variables]
        fault = fault.partition(" Transpose without")[0].partition(" As that is")[0].rstrip(".")
        name = next((n for n in own if fault.startswith(self.variables[n].name)), own[0])
        spare = [n for n in own if rank_of(arrays[n]) > max(len(self.layout.axes(n)), 2)]
        stacks = [n for n in spare if len(long_axes(arrays[n])) > len(self.layout.axes(n))]
        if stacks:
            return self._list_axes(stacks[0], arrays[stacks[0]])
        if "could be" in fault:
            hint = "add Hd = zeros(K, M) to settle M, or " * (name == "cascaded" and "direct" not in arrays)
            return f"{fault}. That is ambiguous: {hint}place the axis of length 1 with None in an index"
        remedies = self._other_axes(arrays, own)
        as_taps = replace(self, layout=replace(self.layout, channel_axis="taps"))
        if self.layout.channel_axis == "subcarriers" and as_taps._fits(arrays):
            remedies.insert(
                0, "Give --subcarriers for all of the last axis; --channel-axis says if it is taps"
            )
        if not remedies and spare:
            remedies = [f"Or else {self._list_axes(spare[0], arrays[spare[0]])}"]
        if not remedies and self.draw_axes:
            remedies = ["Check --draw-axis: it is 0 if the draws come first, and -1 if last"]
        return ". ".join(
            [fault, *(remedies or [f"Name another variable, or a part, with --var {name}=NAME"])]
        )

    def _other_axes(self, arrays: Mapping[str, Array], own: list[str]) -> list[str]:
        """The flags that would make all fit, or else one array's new order if no other would."""
        if self.layout.flag and self._turned()._fits(arrays):
            return [f"Users are rows already: leave out {self.layout.flag}"]
        remedies = []
        if "cascaded" not in arrays and self._turned(hermitian=True)._fits(arrays):
            remedies.append(IF_HERMITIAN)
        if self._turned(transpose=True)._fits(arrays):
            return [*remedies, IF_UPLINK]
        orders = [
            (name, order)
            for name in own
            if 1 < arrays[name].ndim == len(self.layout.axes(name)) and name not in self.draw_axes
            for order in itertools.permutations(range(arrays[name].ndim))
            if self._fits({**arrays, name: arrays[name].transpose(order)}, plausibly=True)
        ]
        if len(orders) != 1:
            return remedies + ["Reorder an array's axes with .T or .transpose(...) in --var"] * bool(orders)
        name, order = orders[0]
        index = ".T" if len(order) == 2 else f".transpose({','.join(map(str, order))})"
        return [*remedies, f"To reorder axes and conjugate nothing, give {self._option(name, index)}"]

    def _list_axes(self, name: str, array: Array) -> str:
        """Which of them are users, antennas, draws or time steps, only their owner knows."""
        variable, letters = self.variables[name], self.layout.axes(name)
        shape, first = variable.numbers(name).shape, int(variable.is_matlab)
        sizes = ", ".join(f"axis {axis} has {size}" for axis, size in enumerate(shape, first) if size > 1)
        index = ",".join("?" if size > 1 else str(first) for size in shape)
        lines = [f"{variable} has more axes than {name}'s {Operand(name, letters, array).expected}: {sizes}"]
        if not self.layout.channel_axis:
            lines.append("Subcarriers or taps need --fft-size and --subcarriers, or a stream's --sample-rate")
        if array.dtype.kind != "c" and 2 in shape and not isinstance(array, MaybePairs):
            lines.append(f"Real and imaginary parts are taken by --var {name}_real and --var {name}_imag")
        lines.append("For a design for each draw, --draw-axis 0 says that draws come first, and -1 last")
        option = self._option(name, f"({index})" if first else f"[{index}]")
        return ". ".join([*lines, f"To take a part, write : or a number for each ? in {option}"])


def split_draws(
    arrays: Mapping[str, Array], variables: Mapping[str, Variable], layout: Layout, draw_axis: int
) -> tuple[list[dict[str, Array]], dict[str, int]]:
    """Each draw's arrays, and each stack's axis of draws. An array that is no stack serves every draw."""
    spare = {n: a for n, a in arrays.items() if n in variables and rank_of(a) > len(layout.axes(n))}
    axes = {}
    for name, array in spare.items():
        rank, long = rank_of(array), long_axes(array)
        is_stack = len(long) > len(layout.axes(name))
        if -rank <= draw_axis < rank and array.shape[draw_axis % rank] > 1:
            axes[name] = draw_axis % rank
        elif is_stack and draw_axis in (0, -1):  # beyond axes of length 1
            axes[name] = long[draw_axis]
        elif is_stack:
            raise FileError(
                f"{variables[name]} has no draws along axis {draw_axis}: give --draw-axis {long[0]}"
            )
    # An array that is no stack once its axes of length 1 are gone may be shared, or one user's.
    sure = [name for name in axes if len(long_axes(arrays[name])) > len(layout.axes(name))]
    likely = [name for name in axes if rank_of(arrays[name]) > 2]
    counts = {arrays[name].shape[axes[name]] for name in sure or likely}
    if len(counts) > 1:
        raise FileError(
            f"expected stacks of one number of draws along axis {draw_axis}, but they are "
            f"{listed([variables[name] for name in sure or likely])}. "
            f"If the draws come {'first' if draw_axis else 'last'}, give --draw-axis {0 if draw_axis else -1}"
        )
    if not counts and not any(rank_of(array) > 2 for array in spare.values()):
        channel = [variables[name] for name in CHANNEL_FIELDS if name in variables]
        raise FileError(f"there is no stack of draws among {listed(channel)}: leave out --draw-axis")
    count = max(counts, default=1)
    axes = {name: axes[name] for name in (*sure, *likely) if arrays[name].shape[axes[name]] == count}
    stacks = {name: np.moveaxis(pairs_as_complex(arrays[name]), axis, 0) for name, axis in axes.items()}
    return [
        {**arrays, **{name: stack[draw] for name, stack in stacks.items()}} for draw in range(count)
    ], axes
