"""An estimate as an answer, and what is wrong with a sweep in words."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from onebit.estimation import DependentPatternsError, Estimate, estimate
from onebit.estimation.diagnosis import EXACT
from onebit.wire.answer import Answer, ComplexField
from onebit.wire.refusal import Refusal, invalid
from onebit.wire.sweeps import Sweep
from onebit_client.contract.arrays import Array

MAX_LISTED = 12
MAX_MISFIT = 2.0  # a residual that is surely twice the noise is not the noise
MAX_INFLATION = 100.0  # 20 dB more noise than well-chosen patterns would leave
MIN_NOISE_SAMPLES = 6  # fewer are often 3 dB off
MORE_PATTERNS = "Sweep more patterns: repeats will do."


def answer_sweep(sweep: Sweep, encoding: str, checkpoint: Callable[[], None] | None) -> Answer:
    try:
        found = estimate(sweep.settings, sweep.sizes, sweep.measurements, checkpoint)
    except DependentPatternsError as error:
        raise describe_dependence(error, sweep) from None
    return describe_estimate(found, sweep, encoding)


def describe_estimate(estimate: Estimate, sweep: Sweep, encoding: str) -> Answer:
    users, antennas, subcarriers = sweep.measured
    direct, parts = estimate.direct, estimate.parts / sweep.sizes[:, None, None]
    if not all(mask.all() for mask in sweep.measured):
        direct = _with_zeros(direct, users, antennas, subcarriers)
        parts = _with_zeros(parts, users, np.ones(len(sweep.sizes), bool), antennas, subcarriers)
    channel = {"direct": direct, "cascaded": parts[:, sweep.line_of]}
    return Answer(
        {
            "channel": {
                name: ComplexField.of(values if sweep.wideband else values[..., 0], encoding)
                for name, values in channel.items()
            },
            "csi_error_power": _with_zeros(estimate.error_power, users).tolist(),
            "unexplained_db": round(_db(estimate.unexplained), 2),
            "warnings": [*sweep.cautions, *_find_faults(estimate, sweep)],
        }
    )


def describe_dependence(error: DependentPatternsError, sweep: Sweep) -> Refusal:
    lines = _name_lines(error.lines, sweep)
    if error.idle:
        fault = f"no pattern changes {lines}, which therefore cannot be told apart from the direct path"
        advice = "Vary every line, or leave out elements that are not driven."
    else:
        others = " or from the direct path" * error.direct
        fault = f"they are linearly dependent, so {lines} cannot be told apart from each other{others}"
        advice = (
            f"Add at least {error.missing} independent pattern{'s' * (error.missing > 1)}, or give "
            "irs.groups if elements share a control line."
        )
    return invalid(
        f"{sweep.field}: {fault}. {advice} `onebit patterns` gives a set that will do.",
        "too_few_patterns" if error.idle else "needs_groups",
    )


def _find_faults(estimate: Estimate, sweep: Sweep) -> Iterator[str]:
    noise, (users, antennas, _) = estimate.noise, sweep.measured
    for name, measured in (("user", users), ("antenna", antennas)):
        if not measured.all():
            silent = _name(name, np.flatnonzero(~measured))
            yield f"measurements: all are 0 for {silent}, and so is the channel."
    if noise.misfit > MAX_MISFIT:
        yield (
            f"The fit's residual is at least {_db(noise.misfit):.0f} dB above the sweep's noise. Likely "
            "causes are phase drift during the sweep, and coupling between elements. The channel may be "
            "further off than csi_error_power says."
        )
    if noise.unmoved:
        yield (
            "The patterns explain no more of the measurements than chance would. Is the surface switching, "
            "are both arrays in the same order, and is the phase free of drift? If so, sweep for longer."
        )
    if not noise.found:
        causes = (
            "the parts do not stand out of the noise with the rank that their elements give (weak pilots, "
            "phase drift, coupling and missing irs.groups can each cause that)"
            if noise.wrong_rank
            else "noise cannot be told from the channel"
        )
        yield (
            f"There are no spare patterns, and {causes}. So this is plain least squares, and csi_error_power "
            f"is only a {'rough figure' if noise.wrong_rank else 'bound, which may be far too high'}. "
            f"{MORE_PATTERNS}"
        )
    elif noise.samples < MIN_NOISE_SAMPLES and estimate.unexplained > EXACT:
        yield f"The noise shows in too few values, so csi_error_power may be far off. {MORE_PATTERNS}"
    if noise.guessed:
        hidden = _name("user", np.flatnonzero(users)[list(noise.guessed)])
        yield (
            f"With no spare patterns, the noise of {hidden} is hidden, and was taken to equal the others'. "
            f"csi_error_power rests on that. {MORE_PATTERNS}"
        )
    if (blurred := np.flatnonzero(estimate.inflation > MAX_INFLATION)).size:
        yield (
            f"{sweep.field}: they are nearly dependent, so {_name_lines(blurred, sweep)} can hardly be told "
            f"apart: the noise there is up to {_db(estimate.inflation.max()):.0f} dB above what orthogonal "
            "patterns would leave, and csi_error_power may be too low. `onebit patterns` gives better ones."
        )


def _with_zeros(values: Array, *masks: Array) -> Array:
    whole = np.zeros([len(mask) for mask in masks], values.dtype)
    whole[np.ix_(*masks)] = values
    return whole


def _name_lines(lines: Array, sweep: Sweep) -> str:
    if sweep.labels is None:
        return _name("element", lines)
    return f"line{'s' * (len(lines) > 1)} {_listed(sweep.labels[lines])} of irs.groups"


def _name(kind: str, numbers: Array) -> str:
    return f"{kind}{'s' * (len(numbers) > 1)} {_listed(numbers)} (counting from 0)"


def _listed(numbers: Iterable[int]) -> str:
    names = list(map(str, numbers))
    if len(names) > MAX_LISTED:
        names[MAX_LISTED:] = [f"{len(names) - MAX_LISTED:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))
