"""A stream within a spectral mask.

1. Find band-limited signals with low peaks that meet the users' targets.
2. Choose the back-off and the noise transfer function, by trials on a few of those signals.
3. Round the antennas in groups and measure them. If the ACLR is missed, aim higher by that much and repeat.

The first two are done once on the busiest windows alone, to learn the distortion that sets the users' gains.
"""

import math
from dataclasses import replace

import numpy as np

from onebit.precoding.methods.joint.targets.linear_design import LinearDesign, best_linear_design
from onebit.precoding.methods.joint.targets.masked.efforts import EFFORTS
from onebit.precoding.methods.joint.targets.masked.rounding import Outcome, Rounding, split
from onebit.precoding.methods.joint.targets.masked.timeline import Timeline
from onebit.precoding.methods.joint.targets.masked.trials import Setting, Trials, Users
from onebit.precoding.model.link import Mask, decibels
from onebit.precoding.model.mask import attainable_db
from onebit.precoding.model.problem import Array
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.homotopy import Constraints
from onebit.precoding.search.peak_reduction import Peaks, reduce_peaks
from onebit.precoding.search.stacked import multiply
from onebit.precoding.search.target_task import Match, TargetTask
from onebit.precoding.search.zf_power import Gram

OVERSHOOT_DB = -12.0, -0.4  # and for each dB of ACLR: rare peaks overload a sharp modulator
ASSUMED_NOISE = 10**-3.0  # without a noise power: against a user's signal, at the gains of `LinearDesign`
FIRST_DISTORTION, SPARE_DISTORTION = 0.025, 1.3  # its power on an antenna; a factor on what is measured
LEAST_SCALE = 0.7  # a lower held gain leaves room in the box
FILL_POWER, FILL_SPARE_DB = 0.5, 8.0  # pauses are filled less where the DACs have more ACLR to spare
RESERVE_DB = 0.25, 0.06  # of ACLR, for the later groups; and for each dB that the DACs have to spare
CHUNK_MARGIN_DB, FIRST_MARGIN_DB = 0.05, 0.4  # of a long stream: later chunks must keep the first's gains
ATTEMPTS, HELD_DB = 6, 0.04
SEARCH_SHARE = 0.15  # of the time left, for each of the steps before the rounding


def design_masked(task: TargetTask, controls: Array, run: Run) -> Match:
    design = _Design(task, task.channel.at(controls), run)
    gains, symbols, excess_db = task.gains, task.symbols, -math.inf
    setting = Setting.first(design.mask, design.work.beam)
    if gains is None:
        every = symbols if task.block_sample is None else task.block_sample
        busiest = every[
            ..., np.argsort(-design.linear.energies(every, design.linear.gains))[: design.work.windows]
        ]
        gains, setting, excess_db = design.allocate(np.ascontiguousarray(busiest), setting)
        if task.block_sample is not None:
            symbols = np.concatenate([symbols, busiest], axis=2)
    held = task.gains is not None or bool(task.held_gains.any())
    block, gain = design.solve(symbols, gains, held, setting)
    return Match(controls, block, design.work.steps, gains if held else gain * gains, excess_db)


class _Design:
    def __init__(self, task: TargetTask, effective: Array, run: Run) -> None:
        assert task.link.mask is not None
        assert task.windows is not None
        self._task, self._effective, self._run, self._windows = task, effective, run, task.windows
        self.mask: Mask = task.link.mask
        self.work, self._spare_db = EFFORTS[run.options.effort], attainable_db(self.mask) - self.mask.aclr_db
        self._groups = split(task.antennas, task.users, self.work.groups)
        self._uncancelled = 1 - 0.9 * self._groups[-1].start / task.antennas
        guess = FIRST_DISTORTION * 10 ** (-max(self._spare_db, 0) / 10)
        self.linear = best_linear_design(self._distorted(guess), Gram(effective, run), run)
        self._constraints = Constraints(effective, self.linear.factors, run)

    def allocate(self, busiest: Array, start: Setting) -> tuple[Array, Setting, float]:
        """The users' gains, a setting to start from, and the excess of any held gains in dB."""
        linear, held = self.linear, self._task.held_gains
        _, scale, trials = self._relax(busiest, linear.gains, False)
        trial = trials.best(start, self.mask.aclr_db + RESERVE_DB[0], self.work.trials, persist=False)
        energy = (scale * trial.gain) ** 2 * (linear.gains**2 @ linear.costs)
        distorted = self._distorted(SPARE_DISTORTION * trial.distortion)
        linear = LinearDesign(distorted, linear.gram, self._run, linear.policy)
        if not held.any():
            return linear.gains, trial.setting, -math.inf
        return (
            linear.beside_held(linear.gains, energy),
            trial.setting,
            decibels(held**2 @ linear.costs / (energy or 1.0)),
        )

    def solve(self, symbols: Array, gains: Array, held: bool, setting: Setting) -> tuple[Array, float]:
        """The windows' signs, and the factor on `gains` that they deliver."""
        windows, work, run = self._windows, self.work, self._run
        coefficients, scale, trials = self._relax(symbols, gains, held)
        timeline = Timeline(windows, self._task.link, symbols.shape[2])
        rounding = Rounding(
            timeline, timeline.join(coefficients, run), self._effective, self._groups, self._spare_db, run
        )
        target = self.mask.aclr_db + (
            0 if windows.closed else CHUNK_MARGIN_DB if windows.held else FIRST_MARGIN_DB
        )
        reserve = (RESERVE_DB[0] + RESERVE_DB[1] * np.clip(self._spare_db, 0, 20)) * (
            1 if len(self._groups) > 1 else 0.5
        )
        aim, count, trim, outcomes = target + reserve, work.trials, 1.0, list[Outcome]()
        for attempt in range(ATTEMPTS):
            trial = trials.best(setting, aim, count)
            last = attempt == ATTEMPTS - 1 or trial.aclr_db < aim or (attempt > 1 and run.out_of_time())
            spare = (
                work.spare_db
                if not attempt and not held and windows.connected and run.deadline == math.inf
                else math.inf
            )
            holds = held and abs(decibels((scale * trial.gain) ** 2)) < 0.1
            setting = trial.setting._replace(scale=trim * trial.setting.scale)
            first = (-math.inf, math.inf) if last else (0, reserve + spare)
            outcome = rounding.attempt(setting, target + 0.02, reserve, first, 1 / scale if holds else None)
            off_gain = holds and abs(decibels((scale * outcome.gain) ** 2)) > HELD_DB
            if outcome.signs is not None:
                outcomes.insert(0, outcome)
                if last or (outcome.aclr_db >= target and not off_gain):
                    break
                trim /= scale * outcome.gain if off_gain else 1
            if outcome.signs is None or outcome.aclr_db < target:
                needed = target + (reserve if outcome.signs is None else 0) + 0.1 * (attempt + 1)
                aim, count = trial.aclr_db + needed - outcome.aclr_db, work.trials // 2
        signs, gain, _ = max(outcomes, key=lambda outcome: min(outcome.aclr_db, target))
        assert signs is not None
        return timeline.frames(signs, self._task.frames), scale * gain

    def _distorted(self, power: float) -> TargetTask:
        """With that distortion power in each antenna's band, which users hear as they do CSI error."""
        share = self._uncancelled * power / self.mask.bandwidth
        return replace(self._task, error_share=self._task.error_share + share)

    def _relax(self, symbols: Array, gains: Array, held: bool) -> tuple[Array, float, Trials]:
        """The windows' (B, M, S) Fourier coefficients, the factor on `gains` that they give, and trials."""
        task, linear, effective, run = (
            self._task,
            self.linear,
            self._effective,
            self._run.portion(SEARCH_SHARE),
        )
        # Each user counts by what its signal costs, as it does once the gains make all SINRs equal.
        weights = linear.costs * linear.served / ((linear.costs * linear.served) @ gains**2 or 1.0)
        noise = (
            weights @ (task.noise + task.error_share * linear.gram.norms)
            if task.noise_known
            else ASSUMED_NOISE
        )
        fill = (
            FILL_POWER * min(10 ** ((FILL_SPARE_DB - self._spare_db) / 10), 1) * (task.antennas > task.users)
        )
        overshoot_db = OVERSHOOT_DB[0] + OVERSHOOT_DB[1] * (self.mask.aclr_db + min(self._spare_db, 0))
        peaks = Peaks(overshoot_db, noise, 1 / LEAST_SCALE if held else 1e3, fill * (fill > 0.01))
        wanted = symbols / np.float32(math.sqrt(task.link.fft_size))
        found, overshoots, scale = reduce_peaks(
            self._constraints, linear.targets(wanted, gains), task.link, peaks, self.work.steps, run
        )
        found = np.ascontiguousarray(found[:, : task.antennas])
        wanted *= (scale * gains[:, None]).astype(np.float32)
        delivered, asked = (
            np.vecdot(wanted, each).real.sum(0, float) for each in (multiply(effective, found, run), wanted)
        )
        shortfalls = (1 - delivered / np.maximum(asked, 1e-30)).clip(-0.25, 0.25) / linear.bias
        pulls = multiply(linear.factors.inverse, wanted * shortfalls[:, None].astype(np.float32), run)
        found += multiply(np.conjugate(effective.swapaxes(1, 2), order="C"), pulls, run)
        channel = effective * (np.sqrt(weights / self.mask.bandwidth)[:, None] / scale).astype(np.float32)
        users = Users(channel, max(noise / scale**2, 1e-12), self._uncancelled, 1 / scale if held else None)
        coefficients, timed = found.transpose(2, 1, 0), self._run.portion(SEARCH_SHARE)
        return (
            coefficients,
            scale,
            Trials(
                coefficients, overshoots, self.work.windows, task.link, not self._windows.margin, users, timed
            ),
        )
