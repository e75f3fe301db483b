"""Rounding the antennas in groups. Those that are still free cancel what the users have got wrong so far."""

from typing import NamedTuple

import numpy as np

from onebit.precoding.methods.joint.targets.masked.efforts import WIDEST_BEAM
from onebit.precoding.methods.joint.targets.masked.timeline import Timeline, ramp, synthesise
from onebit.precoding.methods.joint.targets.masked.trials import Setting
from onebit.precoding.model.link import decibels
from onebit.precoding.model.problem import Array
from onebit.precoding.model.stream import aclr_db
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.noise_shaping import Rounded
from onebit.precoding.search.zf_power import Gram

# Cancelling must not overload the last few antennas, so it is damped by one antenna's channel, and by one
# more for so much ACLR that the DACs have to spare: their errors are then mostly from overload.
SPARE_DB = 3.0
MENDED = 8  # antennas at a time, which fill the lanes
MENDING = ((1, 1), (1, 0.3), (3, 0.3))  # factors on the floor and on the weight in the band


class Outcome(NamedTuple):
    signs: Array | None  # (M, N, 2), unless only the first group was rounded
    gain: float
    aclr_db: float


def split(antennas: int, users: int, count: int) -> list[slice]:
    """Each group is half of what is left, as long as the rest are enough to serve every user."""
    lefts = sorted({min(max(antennas >> index, users), antennas) for index in range(count)}, reverse=True)
    return [
        slice(antennas - left, antennas - rest) for left, rest in zip(lefts, [*lefts[1:], 0], strict=True)
    ]


class Rounding:
    """Of the (M, bins) `planned` Fourier coefficients on a timeline, for the windows' (S, K, M) channel."""

    def __init__(
        self,
        timeline: Timeline,
        planned: Array,
        effective: Array,
        groups: list[slice],
        spare_db: float,
        run: Run,
    ) -> None:
        norms = np.vecdot(effective, effective).real.mean(0)
        self._loading = (1 + max(spare_db, 0) / SPARE_DB) * norms / len(planned)
        self._timeline, self._planned, self._effective, self._groups, self._run = (
            timeline,
            planned,
            effective,
            groups,
            run,
        )

    def attempt(
        self,
        setting: Setting,
        target_db: float,
        reserve_db: float,
        first_db: tuple[float, float],
        held: float | None,
    ) -> Outcome:
        """Cancelling costs the later groups some ACLR, for which the earlier ones keep a reserve.

        It stops if the first group's ACLR is not within `first_db` of the target.
        """
        timeline, mask, effective = self._timeline, self._timeline.mask, self._effective
        antennas = len(self._planned)
        signs, energies, powers = (
            np.empty((antennas, timeline.length, 2), np.int8),
            np.zeros(2 * timeline.length),
            np.zeros(3),
        )
        errors, gain = np.zeros((len(timeline.bins), effective.shape[1]), np.complex64), setting.scale
        for group in self._groups:
            wanted = planned = self._planned[group]
            channel, is_last = effective[timeline.nearest, :, group], group.stop == antennas
            if group.start:
                inverse = (
                    Gram(np.ascontiguousarray(effective[..., group.start :]), self._run)
                    .factors(self._loading)
                    .inverse
                )
                pulls = np.einsum("skj,sj->sk", inverse[timeline.nearest], errors)
                wanted = planned - np.einsum("skm,sk->ms", channel, pulls.conj()).conj()
            signal = synthesise(wanted * np.float32(setting.scale), timeline.bins, timeline.length, self._run)
            rounded = self._round(signal, np.arange(antennas)[group], setting)
            needed_db = target_db + reserve_db * (1 - group.stop / antennas)
            if (
                not group.start
                and not is_last
                and not first_db[0] <= (found := _aclr_db(rounded.powers.sum(0))) - target_db <= first_db[1]
            ):
                return Outcome(None, gain, found)
            for floor, in_band in MENDING:
                if (
                    not needed_db - 3 < _aclr_db(powers + rounded.powers.sum(0)) < needed_db
                    or self._run.out_of_time()
                ):
                    break
                other = Setting(
                    setting.scale,
                    floor * setting.floor,
                    in_band * setting.in_band,
                    min(2 * setting.beam, WIDEST_BEAM),
                )
                self._mend(rounded, signal, group, other)
            signs[group], received, parts = (
                rounded.signs,
                rounded.spectra[:, timeline.bins],
                rounded.spectra.view(np.float32),
            )
            powers += rounded.powers.sum(0)
            energies += np.einsum("mf,mf->f", parts, parts)
            if not group.start and (power := np.vdot(planned, planned).real) > 1e-12:
                gain = held if held and not is_last else float(np.vdot(planned, received).real / power)
            if not is_last:
                errors += np.einsum("skm,ms->sk", channel, received / np.float32(gain) - planned)
        return Outcome(signs, gain, aclr_db(energies[::2] + energies[1::2], mask.bandwidth, mask.spacing))

    def _mend(self, rounded: Rounded, signal: Array, group: slice, setting: Setting) -> None:
        """Rounds the antennas that leak most again, and keeps what is better."""
        leaks = rounded.powers[:, ::2].sum(1)
        worst = np.argsort(-leaks, kind="stable")[:MENDED]
        again = self._round(signal[worst], group.start + worst, setting)
        better = again.powers[:, ::2].sum(1) < leaks[worst]
        for kept, new in zip(rounded, again, strict=True):
            kept[worst[better]] = new[better]

    def _round(self, signal: Array, antennas: Array, setting: Setting) -> Rounded:
        """Between held windows, the signal fades from their signs and back, and the modulator follows it."""
        mask, windows, run = self._timeline.mask, self._timeline.windows, self._run
        modulator = setting.modulator(mask)
        if not windows.held or not windows.overhang:
            return Rounded.measure(modulator.loop(signal, run), None, mask, run)
        margin, end, times = (
            windows.margin,
            windows.margin + int(windows.lengths.sum()),
            np.arange(signal.shape[1]),
        )
        before, after = (
            np.concatenate(parts).reshape(2 * margin, -1, 2)[:, antennas].swapaxes(0, 1)
            for parts in (
                (windows.held[0][-margin:], windows.overhang[0]),
                (windows.overhang[1], windows.held[1][:margin]),
            )
        )
        fade, signal = ramp(times[: 2 * margin, None] - margin / 4, margin / 2), signal.copy()
        signal[:, : 2 * margin] += fade[::-1] * (before - signal[:, : 2 * margin])
        signal[:, end - margin : end + margin] += fade * (after - signal[:, end - margin : end + margin])
        signs = modulator.run(signal, run)
        own = modulator.before_cut(signs[:, end - margin : end] - after[:, :margin], margin // 2, run)
        np.copyto(signs[:, end - margin : end], after[:, :margin], where=~own)
        signs[:, :margin], signs[:, end : end + margin] = before[:, :margin], after[:, margin:]
        ends = ramp(np.minimum(times, end + margin - times), margin / 2).repeat(2).reshape(-1, 2)
        return Rounded.measure(signs, ends, mask, run)


def _aclr_db(powers: Array) -> float:
    return decibels(powers[1] / (powers[::2].max() + 1e-30))
