"""A surface's setting in the forms that labs keep besides a vector: diag(theta), a grid, a hex word."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from onebit_client.contract.arrays import Array, MaybePairs
from onebit_client.files._loading import Variable
from onebit_client.files._variables import FileError, Table, warn

MAX_PHASE = 2 * np.pi + 1e-3


@dataclass(frozen=True)
class Grid:
    """The surface's layout, as `hardware.grid` takes it."""

    shape: tuple[int, int]
    order: Literal["C", "F"] = "C"


def indices_of_words(
    variable: Variable, states: int, elements: int | None, grid: Grid | None, first: str
) -> Array:
    """(P, N) states from what `hardware.hex_word` gives, or from words of one digit an element."""
    words, bits = [word.removeprefix("0x") for word in variable.words], max(states - 1, 1).bit_length()
    width, elements = max(map(len, words)), grid.shape[0] * grid.shape[1] if grid else elements
    are_decimal, are_padded = all(map(str.isdecimal, variable.words)), min(map(len, words)) == width
    if are_decimal and are_padded and elements in (None, width) and int(max(map(max, words))) < states:
        indices = np.array([list(map(int, word)) for word in words])
    else:
        if are_decimal and words[1:] and not (are_padded and (width == 1 or min(words)[0] == "0")):
            raise FileError(
                f"{variable.file}: its words may be decimal or hex: write them in hex, after 0x", "ambiguous"
            )
        count = elements or 4 * width // bits
        places = [
            [int(word, 16) >> bits * at & 2**bits - 1 for at in reversed(range(count))] for word in words
        ]
        if any(int(word, 16) >> bits * count for word in words) or (are_padded and 4 * width < bits * count):
            raise FileError(
                f"{variable.file}: words of {width} hex digits do not fit {count} elements of {states} "
                "states: check the grid and the states"
            )
        indices = np.array(places)
        if not (elements or indices[:, 0].any()):
            raise FileError(
                f"{variable.file}: its words' top bits are never set, so may be padding: give --elements",
                "ambiguous",
            )
    indices = indices[:, ::-1] if first == "lsb" else indices
    return indices.reshape(-1, *grid.shape).reshape(len(words), -1, order=grid.order) if grid else indices


def of_word(
    variable: Variable, elements: int, grid: Grid | None, first: str, fields: Mapping[str, Any]
) -> Array:
    """What `--hex` writes."""
    if (states := _states(fields)) is None:
        raise FileError(
            f"{variable.file}: a hex word holds state indices, so it needs --states or --phase-bits"
        )
    indices = indices_of_words(variable, len(states), elements, grid, first)[0]
    return _from_pattern(replace(variable, table=Table(indices)), indices, False, fields)


def is_one_setting(array: Array, grid: Grid | None) -> bool:
    """Whether a matrix is a grid or diag(theta), rather than a stack of vectors."""
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1]
    return bool(grid and array.shape == grid.shape) or (is_square and _is_diagonal(array))


def _is_diagonal(matrix: Array) -> bool:
    return not (matrix - np.diag(matrix.diagonal())).any()


def as_coefficients(
    variable: Variable, array: Array, grid: Grid | None, fields: Mapping[str, Any], sizes: Collection[int]
) -> Array:
    """`fields` are the request's other ones, and `sizes` the lengths of the channel's axes, N among them."""
    if isinstance(array, MaybePairs) and not (grid and array.shape == grid.shape):
        return array
    if grid and array.shape == grid.shape:
        return _from_pattern(variable, np.asarray(array).ravel(grid.order), min(grid.shape) == 1, fields)
    matrix = array.squeeze()
    if matrix.ndim != 2:
        return array
    rows, columns = matrix.shape
    if rows == columns and rows in sizes and _is_diagonal(matrix):
        return matrix.diagonal()
    if matrix.size in sizes:
        raise FileError(
            f"{variable.file}: {variable} looks like the surface's grid. Add --grid-order F if the channel "
            f"numbers elements down its columns, and give --grid {rows}x{columns}"
        )
    if rows == columns and rows in sizes:
        first = variable.as_option(next(n for n in ("fixed", "initial") if n in fields), "[:,0]")
        raise FileError(
            f"{variable.file}: {variable} is not diagonal, and elements that feed each other are not "
            f"modelled. If each column is a setting, take one with {first}"
        )
    return array


def _from_pattern(variable: Variable, values: Array, is_vector: bool, fields: Mapping[str, Any]) -> Array:
    """What `--pattern` writes: state indices, or phases in radians for a surface without states."""
    states = _states(fields)
    is_whole = values.dtype.kind != "c" and not (values % 1).any()
    if values.dtype.kind == "c" or (is_whole and values.min() < 0):
        return values
    if states is None:
        if is_vector and np.isin(values, (0, 1)).all() and values.any():  # an on/off surface's coefficients
            return values
        if (is_whole and values.any()) or abs(values).max() > MAX_PHASE:
            raise FileError(
                f"{variable.file}: {variable} holds state indices or degrees, not phases in radians. For "
                f"indices give --states, or --phase-bits {max(int(abs(values).max()), 1).bit_length()}"
            )
        coefficients, meaning = np.exp(1j * values), "phases in radians"
    elif not is_whole or (is_vector and variable.table is None and np.isin(values, states).all()):
        return values
    elif values.max() >= len(states):
        raise FileError(
            f"{variable.file}: {variable} goes up to {values.max():g}, but state indices are 0 to "
            f"{len(states) - 1}. If it counts from 1, subtract 1; else mend --phase-bits or --states"
        )
    else:
        coefficients, meaning = states[values.astype(int)], "state indices"
    if is_vector:  # it might have been coefficients
        warn(f"{variable} has the shape of --grid, so it was read as {meaning}", "layout")
    for element, coefficient in (fields.get("stuck") or {}).items():  # they ignore the controller
        if element in range(len(coefficients)):
            coefficients[int(element.real)] = coefficient
    return coefficients


def _states(fields: Mapping[str, Any]) -> Array | None:
    if (states := fields.get("states")) is not None:
        values = np.asarray(states, np.complex128)
        return values @ [1, 1j] if isinstance(states, MaybePairs) and values.ndim > 1 else values.ravel()
    if (bits := fields.get("phase_bits", 0)) in range(1, 9):
        return np.asarray(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits).round(15))
    return None
