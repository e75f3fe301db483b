"""The files that `onebit precode` writes. All that can be checked is checked before the solve."""

import glob
import importlib.util
import math
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from onebit.wire.sizes import Sizes
from onebit_client import OnebitError, PrecodeRequest, PrecodeResult, hardware, plots
from onebit_client.files.outputs import check_result_path, check_writable, write_designs, write_together

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
PLOT_DPI = 150
FLOATS_NOTE = " (floats: UHD's tx_samples_from_file needs --type float, and plays one antenna only)"


@dataclass(frozen=True, kw_only=True)
class Outputs:
    result: Path | None
    draw_axis: int | None  # where the result stacks its draws
    with_symbols: bool
    plot: Path | None
    shape: tuple[int, int] | None
    order: Any  # of `hardware.grid`
    pattern: Path | None
    hex: Path | None
    hex_first: Any  # of `hardware.hex_word`
    iq: Path | None
    sigmf: Path | None
    samples: dict[str, Any]  # keywords of `hardware.write_iq`
    sample_rate: float | None
    frequency: float | None

    def file_rate(self, request: PrecodeRequest) -> float | None:
        """A stream's files carry the DACs' rate. Others carry --sample-rate as it was given."""
        if not (stream := request.stream):
            return self.sample_rate
        return stream.sample_rate * stream.oversampling * int(self.samples["samples_per_symbol"])

    def check(self, requests: Sequence[PrecodeRequest], keep: Collection[Path]) -> None:
        """Raise OnebitError if an output does not suit the request, or would replace a file in `keep`."""
        request, sizes = requests[0], Sizes.of(requests[0])
        if self.shape and (cells := self.shape[0] * self.shape[1]) != sizes.elements:
            rows = max(
                (n for n in range(1, math.isqrt(sizes.elements) + 1) if not sizes.elements % n), default=0
            )
            advice = (
                f"give one that fits, as in --grid {rows}x{sizes.elements // rows}"
                if rows
                else "leave it out"
            )
            raise OnebitError(
                f"--grid has {cells} places, but the channel has {sizes.elements} elements: {advice}"
            )
        if self.hex and not _bits_per_element(request):
            raise OnebitError("--hex needs a surface with discrete states: give --states, or --phase-bits 1")
        if self.plot and self.plot.suffix.lower() not in PLOT_SUFFIXES:
            raise OnebitError(f"cannot write {self.plot}: the name must end in .png, .pdf or .svg")
        if self.plot and not importlib.util.find_spec("matplotlib"):
            raise OnebitError("--plot needs matplotlib: run `pip install matplotlib`")
        if self.result:
            check_result_path(self.result, sizes.antennas * sizes.samples * len(requests))
        try:
            hardware.check_options(
                **self.samples, sample_rate=self.file_rate(request), frequency=self.frequency
            )
        except ValueError as error:
            raise OnebitError(str(error)) from None
        files = [path for path in (self.result, self.plot, self.pattern, self.hex) if path]
        if len(set(map(os.path.realpath, files))) < len(files):
            raise OnebitError("two outputs have the same name: give each its own")
        endings = [(self.iq, f"_[0-9][0-9][0-9].{self.samples['sample_format']}"), (self.sigmf, ".sigmf-*")]
        for prefix, ending in endings:
            if prefix:
                name = re.sub(r"\.sigmf(-meta|-data)?$", "", prefix.name)
                files += prefix.parent.glob(glob.escape(name) + ending)
        for path in files:
            if path.exists() and any(map(path.samefile, keep)):
                raise OnebitError(
                    f"cannot write {path}: it is one of the inputs. Give the output another name"
                )
            check_writable(path)
        for prefix in filter(None, (self.iq, self.sigmf)):
            if prefix.is_dir():
                raise OnebitError(f"{prefix} is a folder: give the start of the names, as in {prefix / 'tx'}")
            check_writable(Path(f"{prefix}_"))

    def write(self, requests: Sequence[PrecodeRequest], results: Sequence[PrecodeResult]) -> Iterator[str]:
        """Write each output, the result first, and yield a description of it."""
        request, result = requests[0], results[0]  # a stack goes only to the result file
        rate, stream = self.file_rate(request), request.stream
        at_rate = f", at {rate / 1e6:.10g} MS/s" if rate else ""
        if self.result:
            dac_rate = stream and stream.sample_rate * stream.oversampling
            symbols = request.symbols if self.with_symbols else None
            write_designs(self.result, results, axis=self.draw_axis, symbols=symbols, dac_rate=dac_rate)
            yield str(self.result) + ", with the symbols" * self.with_symbols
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
            names = f"{paths[0]} to {paths[-1]}" if len(paths) > 1 else str(paths[0])
            yield names + at_rate + FLOATS_NOTE * (self.samples["sample_format"] == "fc32")
        if self.sigmf:
            paths = hardware.write_sigmf(
                self.sigmf, result.transmit, **self.samples, sample_rate=rate, frequency=self.frequency
            )
            yield " and ".join(map(str, paths)) + at_rate
        if self.plot:
            importlib.import_module("matplotlib").use("agg")  # no window, so no display is needed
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
