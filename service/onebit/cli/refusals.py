"""Refusals and warnings name a request's fields. The command's user has variables and options."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from onebit_client import InvalidRequestError, OnebitError, StatusError, TooLargeError
from onebit_client.contract.messages import as_keywords
from onebit_client.files.workspace import Variable, quoted
from onebit_client.schemas.keywords import RequestFields
from onebit_client.schemas.sweep_keywords import SweepFields

# A value that each option takes, to show in place of one that was refused. What only the user can know has
# a placeholder, since a guess that was pasted would give a design for another link.
EXAMPLES = {
    "psk_order": 4, "qam_order": 16, "mapping": "gray", "phase_offset": 0, "gains": 0,
    "power": 1, "power_db": 0, "noise_power": 0.1, "noise_power_db": -10,
    "csi_error_power": 0.01, "csi_error_db": -20,
    "fft_size": "F", "cyclic_prefix": 0, "channel_axis": "taps", "subcarriers": "FIRST:LAST,...",
    "sample_rate": "HZ", "bandwidth": "HZ", "oversampling": 8, "channel_spacing": "HZ", "aclr_db": 28,
    "phase_bits": 1, "states": "1,-1", "stuck": "0=0",
    "method": "joint", "effort": "balanced", "time_limit_ms": 1000, "seed": 0, "md": "starts=5",
}  # fmt: skip
OPTIONS = {*EXAMPLES, "groups", "initial", "fixed", "waveform", "frequencies", "previous"}
FIELDS = {*RequestFields.__annotations__, *SweepFields.__annotations__}
NAME = re.compile(r"(?<![\w./-])[a-z_]+(?:\.[a-z_]+)*")


@contextlib.contextmanager
def in_users_terms(
    found: Mapping[str, Variable], given: Mapping[str, Any], where: str = ""
) -> Iterator[None]:
    """Rewords a refusal, and ends it with what to type. `found` came from files, and `given` from options."""
    try:
        yield
    except (InvalidRequestError, TooLargeError) as error:
        cause = error.detail.removesuffix(".").removesuffix(error.values.get("advice", "").rstrip("."))
        cause = _renamed(cause.rstrip(), found, error.field, error.values.get("other"))
        advice = _Advice(error, found, given).text() if error.field else ""
        raise OnebitError(f"{where}{cause}{'.' * (cause[-1] not in '.?')} {advice}".rstrip()) from error


def warning_in_users_terms(warning: str, found: Mapping[str, Variable]) -> str:
    """A result's warning, with options and variables in place of keywords."""
    return _renamed(getattr(warning, "detail", warning), found)


def _renamed(text: str, found: Mapping[str, Variable], *subjects: str | None) -> str:
    """A field that is also a word, such as "symbols", counts as the first word, or once as a subject."""
    pending = set(subjects)

    def called(name: re.Match[str]) -> str:
        field = _field(name[0])
        if name[0].isalpha() and name.start() and name[0] not in pending:
            return name[0]
        pending.discard(name[0])
        if variable := found.get(field):
            return f"{variable.name} in {variable.file}"
        if name[0].startswith("md."):
            return f"--md {field[3:]}"
        return _option(field) or (field if field in FIELDS else name[0])

    return NAME.sub(called, text)


def _field(path: str) -> str:
    return as_keywords(path).replace(".", "_")


def _option(field: str, value: object = None) -> str:
    """The option that sets a field, with any value; empty if only a variable can."""
    field = field.partition("_")[0] if field.startswith(("md_", "stuck_")) else field
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    setting = "" if value is None else f"{'=' if text[0] == '-' else ' '}{text}"
    return f"--{field.replace('_', '-')}{setting}" if field in OPTIONS else ""


@dataclass(frozen=True)
class _Advice:
    error: StatusError
    found: Mapping[str, Variable]
    given: Mapping[str, Any]

    def text(self) -> str:
        code, values, field = self.error.code, self.error.values, _field(self.error.field or "")
        variable = self.found.get(field)
        if instead := {_field(path): value for path, value in values.get("instead", {}).items()}:
            drop = f"leave out {_option(field)} and " * (f"{field}_db" in instead and field in self.given)
            opening = "Give" if code == "low_oversampling" else f"If that is meant, {drop}give"
            return f"{opening} {' '.join(itertools.starmap(_option, instead.items()))}"
        if code in ("conflict", "unused"):
            return self._without(field, *map(_field, filter(None, [values.get("other")])))
        if code == "labels" and variable:
            return f"If they are labels, give {variable.as_option('symbol_indices')} --mapping gray"
        if code == "off_constellation" and variable:
            order = values["order_field"]
            as_qam = "If they are QAM, give --qam-order instead. " * (order == "psk_order")
            drop = f"leave out {_option(order)} and " * (order in self.given)
            return f"{as_qam}To send them as they are, {drop}give {variable.as_option('waveform')}"
        if code == "fft_bins":
            return f"That is --subcarriers={self._signed_subcarriers(values['fft_size'])}"
        if "measurements" in self.found and (advice := self._for_sweep(field)):
            return advice
        if field == "symbols" and not variable:
            return "Draw fewer, as in --random-symbols 100"
        name = _option(field)[2:].replace("-", "_")
        if field in EXAMPLES or (name in EXAMPLES and not variable):
            what = "one" if code == "missing" else "another value"
            return f"Give {what}, as in {_option(name, EXAMPLES[name])}"
        mend = f"Mend {variable.name}, or name another" if variable else "Name a"
        return f"{mend} variable or a part of one with --var {field}=NAME" * (
            field in FIELDS or bool(variable)
        )

    def _without(self, *fields: str) -> str:
        for field in reversed(fields):
            if field in self.found and not self.found[field].sources:
                return f"To do without it, give --ignore {quoted(self.found[field].name)}"
        links = {"ofdm": "--fft-size and --subcarriers", "stream": "--sample-rate"}
        return "Leave out " + " or ".join(links.get(f) or _option(f) or f"--var {f}" for f in fields)

    def _signed_subcarriers(self, size: int) -> str:
        bins = self.given.get("subcarriers") or self.found["subcarriers"].numbers("subcarriers")
        signed = (np.ravel(bins).real.astype(int) + size // 2) % size - size // 2
        runs = np.split(signed, np.flatnonzero(np.diff(signed) != 1) + 1)
        return ",".join(f"{run[0]}:{run[-1]}" for run in runs)

    def _for_sweep(self, field: str) -> str:
        code, kind = self.error.code, "patterns" if "patterns" in self.found else "pattern_indices"
        patterns = self.found[kind]
        if code == "needs_states":
            return "Give the surface's states, as in --states 0,1 or --phase-bits 1"
        if code == "not_states":
            return f"If they are places in the table of states, give {patterns.as_option('pattern_indices')}"
        too_many_lines = self.error.values.get("limit_name") == "max_sweep_lines"
        if (code == "needs_groups" or too_many_lines) and "groups" not in self.found:
            return "Name each element's control line with --groups FILE"
        table, measured = (np.shape(self.found[name].numbers(name)) for name in (kind, "measurements"))
        if code in ("too_few_patterns", "needs_groups"):
            states = ",".join(f"{state:g}" for state in self.given.get("states", ()))
            options = f"--states={states}" if states else f"--phase-bits {self.given.get('phase_bits', 1)}"
            options += " --no-phase-lock" * (self.given.get("phase_locked") is False)
            if "previous" in self.given or "previous" in self.found:
                options += f" --refit --count {self.error.values.get('needed', 'P')}"
            return f"Sweep again, with those of: onebit patterns --elements {table[-1]} {options} -o FILE"
        if code == "shape" and field == kind and table[1:] == measured[:1]:
            return f"If each column is a pattern, give {patterns.as_option(kind, '.T')}"
        if code == "shape" and field == "measurements" and set(table[:1]) & set(measured[1:]):
            return "Give its axes in order with --axes: P patterns, K users, M antennas, S subcarriers"
        return ""
