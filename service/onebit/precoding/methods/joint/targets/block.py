"""The gains and the signs, on the channel that the surface has made."""

import math

import numpy as np

from onebit.precoding.methods.joint.targets.correction import Signs, hold, improve
from onebit.precoding.methods.joint.targets.efforts import Work
from onebit.precoding.methods.joint.targets.linear_design import LinearDesign, best_linear_design
from onebit.precoding.methods.joint.targets.power_allocation import common_scale
from onebit.precoding.methods.joint.targets.slot_costs import SlotCosts
from onebit.precoding.methods.joint.targets.slot_search import SlotSearch
from onebit.precoding.model.link import decibels
from onebit.precoding.model.problem import Array
from onebit.precoding.model.windows import Hold
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.homotopy import Constraints, Homotopy
from onebit.precoding.search.homotopy_steps import FIRST_LEG
from onebit.precoding.search.sign_descent import SignDescent
from onebit.precoding.search.target_task import Match, TargetTask
from onebit.precoding.search.zf_power import Gram

# An MMSE design asks for 1 + 1 / SINR times the gain that it delivers. Measured, a waveform does best with
# more than that, since the Onsager term makes up part of any shortfall, and a constellation with less.
WAVEFORM_COMPENSATION, BIAS_COMPENSATION, RESTRAINT = 1.7, 0.8, 0.002
DESCENT_COMPENSATION = 0.5  # the same for the descent on the signs, whose gain has been won already
# Whitening makes errors count alike in every direction, though the strong directions' matter more. With
# many steps it pays to whiten less: this share of each user's squared norm is added to the loading.
EXTRA_LOADING = 0.7
HEAVY_FRAMES = 0.99  # the quantile of the frames' energies that sets the gain, roughly
# Towards one direction all antennas move together. They settle slowly, and a peak clips them all at once.
LINE_OF_SIGHT_STEPS, LINE_OF_SIGHT_BACK_OFF = 70, 0.07
FLAT_SHARE = 0.3  # of the time left, for a homotopy that a search follows
TRIAL_SHARE = 0.2  # of the moves, where several gains are tried
EVENING_ROUNDS = 3  # with a noise power: further trials, which move power to the users with most errors


def design_block(task: TargetTask, controls: Array, run: Run, work: Work) -> Match:
    effective, flat = task.channel.at(controls), task.link.memoryless
    linear = best_linear_design(task, Gram(effective, run), run)
    if not task.noise_known and task.frames > 1:  # all frames share the gains, so the heavy ones decide
        energies = linear.energies(task.symbols, linear.gains)
        linear.allocate(linear.usable_energy * min(energies.mean() / np.quantile(energies, HEAVY_FRAMES), 1))
    gains = linear.gains if task.gains is None else task.gains
    factors, thorough = linear.factors, work.thorough and not flat
    if thorough and run.deadline == math.inf:
        factors = linear.gram.factors(linear.loading + EXTRA_LOADING * linear.gram.norms).scaled(
            1 + EXTRA_LOADING
        )
    constraints = Constraints(effective, factors, run)
    steps, share = (work.flat_steps, FLAT_SHARE) if flat else (work.steps, 1)
    if not flat:
        steps = max(steps, round(LINE_OF_SIGHT_STEPS / constraints.directions))
    homotopy = Homotopy(task, constraints, linear.targets(task.symbols, gains), thorough)

    served, energies = linear.served & (gains > 0), linear.energies(task.symbols, gains)
    disturbance = float(np.mean(linear.disturbance[served] / gains[served] ** 2)) if served.any() else 1.0
    shortfall = min(disturbance * energies.max() / linear.usable_energy, 1)  # one over the SINR
    compensation = 1 + BIAS_COMPENSATION * shortfall - RESTRAINT
    if not task.modulation.half_spacing:
        compensation += min((WAVEFORM_COMPENSATION - BIAS_COMPENSATION) * shortfall, 0.01)
    eased = (1 + DESCENT_COMPENSATION * shortfall) / compensation
    limits, excess_db = homotopy.largest_gains(steps, compensation, run.portion(share * FIRST_LEG)), -math.inf
    if task.gains is None:
        if task.block_sample is not None:  # a frame's largest gain follows from its energy
            heavy = energies >= np.median(energies[energies > energies.max() / 4])
            typical = np.median((limits * np.sqrt(energies))[heavy]) or np.sqrt(linear.usable_energy)
            limits = typical / np.sqrt(linear.energies(task.block_sample, gains))
        gains = gains * compensation * common_scale(task, disturbance, limits / compensation)
        gains *= 1 if flat else 1 - LINE_OF_SIGHT_BACK_OFF / constraints.directions**2
        if task.held_gains.any():
            energy = gains**2 @ linear.costs / compensation**2
            excess_db = decibels(task.held_gains**2 @ linear.costs / (energy or 1.0))
            gains = linear.beside_held(gains, energy)

    sweeps = 0 if flat or homotopy.extension else work.sweeps
    descent = SignDescent(task.link, effective, linear.weights, sweeps) if sweeps else None

    def solve(gains: Array, run: Run) -> Signs:
        targets = linear.targets(task.symbols, gains)
        if flat:
            start = Signs(homotopy.finish(steps, targets, run.portion(share)), gains)
            return _search_slots(linear, effective[0], start, run, work)

        def polish(block: Array, frames: Array, holds: list[Hold], turn: Run) -> None:
            if descent:
                descent.improve(block, targets[..., frames] * np.float32(eased), holds, turn)

        return Signs(homotopy.finish(steps, targets, run, polish), gains)

    if task.held_gains.any():
        found = hold(linear, effective, solve, gains, run)
    elif flat or task.gains is not None:
        found = solve(gains, run)
    else:
        even = thorough and task.noise_known and task.block_sample is None and run.deadline == math.inf
        found = improve(linear, effective, solve, gains, run, EVENING_ROUNDS // 2 * even)
    return Match(controls, found.block, steps, found.gains, excess_db)


def _search_slots(linear: LinearDesign, channel: Array, start: Signs, run: Run, work: Work) -> Signs:
    """How far the heaviest slots can be pushed shows only in a search, so a few gains get a short one."""
    task, costs, moves = linear.task, SlotCosts(linear, channel), work.moves

    def searched(block: Array, gains: Array, moves: int) -> Signs:
        found = block.copy()
        SlotSearch(channel, costs.aim(gains), found[:, 0], run).improve(moves)
        return Signs(found, gains)

    free = task.gains is None and task.block_sample is None and not task.held_gains.any()
    if not (work.tried_gains and free and task.modulation.half_spacing and run.deadline == math.inf):
        return searched(*start, moves)
    each = round(TRIAL_SHARE * moves / len(work.tried_gains))
    trials = (searched(start.block, factor * start.gains, each) for factor in work.tried_gains)
    best, moves = max(trials, key=costs.merit), moves - each * len(work.tried_gains)
    for _ in range(EVENING_ROUNDS if task.noise_known else 0):
        best, moves = max(best, searched(best.block, costs.evened(best), each), key=costs.merit), moves - each
    return max(searched(*best, moves), best, key=costs.merit) if task.noise_known else searched(*best, moves)
