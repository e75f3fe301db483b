"""The files that `onebit precode` writes. All that can be checked is checked before the solve."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from onebit.wire.sizes import Sizes
from onebit_client import OnebitError, PrecodeRequest, PrecodeResult, hardware, plots
from onebit_client._optional import require
from onebit_client.files import write_result
from onebit_client.files._atomic import check_writable, write_together
from onebit_client.files._results import check_result_path

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
PLOT_DPI = 150


@dataclass(frozen=True, kw_only=True)
class Outputs:
    result: Path | None
    plot: Path | None
    shape: tuple[int, int] | None
    order: Any  # of `hardware.grid`
    pattern: Path | None
    hex: Path | None
    hex_first: Any  # of `hardware.hex_word`
    iq: Path | None
    sigmf: Path | None
    samples: dict[str, Any]  # keywords of `hardware.write_iq`
    recording: dict[str, Any]  # those that `hardware.write_sigmf` adds

    def check(self, request: PrecodeRequest, keep: Collection[Path]) -> None:
        """Raise OnebitError if an output does not suit the request, or would replace a file in `keep`."""
        sizes = Sizes.of(request)
        if self.shape and (cells := self.shape[0] * self.shape[1]) != sizes.elements:
            raise OnebitError(f"--grid has {cells} places, but the channel has {sizes.elements} elements")
        if self.hex and not _bits_per_element(request):
            raise OnebitError("--hex needs a surface with discrete states: give --phase-bits or --states")
        if self.plot and self.plot.suffix.lower() not in PLOT_SUFFIXES:
            raise OnebitError(f"cannot write {self.plot}: the name must end in .png, .pdf or .svg")
        if self.plot:
            require("matplotlib", "--plot").use("agg")  # no window, so no display is needed
        if self.result:
            check_result_path(self.result, sizes.antennas * sizes.slots)
        try:
            hardware._check_recording(**self.recording)
            hardware._Samples([[1]], **self.samples)
        except ValueError as error:
            raise OnebitError(str(error)) from None
        files = [path for path in (self.result, self.plot, self.pattern, self.hex) if path]
        if len(set(map(os.path.realpath, files))) < len(files):
            raise OnebitError("two outputs have the same name")
        for path in files:
            if path.exists() and any(map(path.samefile, keep)):
                raise OnebitError(f"cannot write {path}: it is one of the inputs")
            check_writable(path)
        for prefix in filter(None, (self.iq, self.sigmf)):
            if prefix.is_dir():
                raise OnebitError(f"{prefix} is a folder: give the start of the names, as in {prefix / 'tx'}")
            check_writable(Path(f"{prefix}_"))

    def write(self, request: PrecodeRequest, result: PrecodeResult) -> Iterator[str]:
        """Write each output, the result first, and yield a description of it."""
        if self.result:
            write_result(self.result, result)
            yield str(self.result)
        if self.pattern:
            settings = result.phases if result.state_indices is None else result.state_indices
            _write_lines(self.pattern, [",".join(map(str, row)) for row in self._lay_out(settings).tolist()])
            yield f"{self.pattern} ({'phases' if result.state_indices is None else 'state indices'})"
        if self.hex:
            indices, bits = self._lay_out(result.state_indices), _bits_per_element(request)
            _write_lines(self.hex, [hardware.hex_word(indices, bits_per_element=bits, first=self.hex_first)])
            yield f"{self.hex} ({bits} bit{'s' * (bits > 1)} an element, the first at the {self.hex_first})"
        if self.iq:
            paths = hardware.write_iq(self.iq, result.transmit, **self.samples)
            yield f"{paths[0]} to {paths[-1]}" if len(paths) > 1 else str(paths[0])
        if self.sigmf:
            paths = hardware.write_sigmf(self.sigmf, result.transmit, **self.samples, **self.recording)
            yield " and ".join(map(str, paths))
        if self.plot:
            figure, kind = plots.overview(request, result, self.shape, order=self.order), self.plot.suffix[1:]
            write_together({self.plot: lambda file: figure.savefig(file, format=kind.lower(), dpi=PLOT_DPI)})
            yield str(self.plot)

    def _lay_out(self, values: Any) -> Any:
        return hardware.grid(values, *self.shape, order=self.order) if self.shape else np.asarray(values)


def _bits_per_element(request: PrecodeRequest) -> int:
    """0 without discrete states."""
    if request.irs is None:
        return 0
    states = request.irs.states
    return request.irs.phase_bits or 0 if states is None else max(states.size - 1, 1).bit_length()


def _write_lines(path: Path, lines: list[str]) -> None:
    write_together({path: lambda file: file.writelines(f"{line}\n".encode() for line in lines)})
