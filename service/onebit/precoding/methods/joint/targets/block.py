"""The gains and the signs, on the channel that the surface has made."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from onebit.precoding.methods.joint.targets.efforts import Work
from onebit.precoding.methods.joint.targets.linear_design import LinearDesign, best_linear_design
from onebit.precoding.methods.joint.targets.power_allocation import common_scale
from onebit.precoding.methods.joint.targets.slot_costs import SlotCosts
from onebit.precoding.methods.joint.targets.slot_search import SlotSearch
from onebit.precoding.model.link import decibels
from onebit.precoding.model.problem import Array
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.homotopy import Constraints, Homotopy
from onebit.precoding.search.homotopy_steps import FIRST_LEG
from onebit.precoding.search.target_task import Match, TargetTask
from onebit.precoding.search.zf_power import Gram

# An MMSE design asks for 1 + 1 / SINR times the gain that it delivers. A little less does better.
BIAS_COMPENSATION, RESTRAINT = 0.8, 0.002
# Whitening makes errors count alike in every direction, though the strong directions' matter more. With
# many steps it pays to whiten less: this share of each user's squared norm is added to the loading.
EXTRA_LOADING = 0.7
HEAVY_FRAMES = 0.99  # the quantile of the frames' energies that sets the gain, roughly
FLAT_SHARE = 0.3  # of the time left, for a homotopy that a search follows
TRIAL_SHARE = 0.2  # of the moves, where several gains are tried
# Held gains are measured, and asked for again, until they are this close. Asking for more than the most
# only adds distortion.
HELD_DB, HELD_ATTEMPTS, MOST_ASKED = 0.05, 6, 1.5


def design_block(task: TargetTask, controls: Array, run: Run, work: Work) -> Match:
    effective, flat = task.channel.at(controls), task.link.memoryless
    linear = best_linear_design(task, Gram(effective, run), run)
    if not task.noise_known and task.frames > 1:  # all frames share the gains, so the heavy ones decide
        energies = linear.energies(task.symbols, linear.gains)
        linear.allocate(task.usable_energy * min(energies.mean() / np.quantile(energies, HEAVY_FRAMES), 1))
    gains = linear.gains if task.gains is None else task.gains
    steps, timed = (work.flat_steps, run.portion(FLAT_SHARE)) if flat else (work.steps, run)
    factors, thorough = linear.factors, work.thorough and not flat
    if thorough and run.deadline == math.inf:
        factors = linear.gram.factors(linear.loading + EXTRA_LOADING * linear.gram.norms).scaled(
            1 + EXTRA_LOADING
        )
    constraints = Constraints(effective, factors, run)
    homotopy = Homotopy(task, constraints, linear.targets(task.symbols, gains), thorough)

    served, energies = linear.served & (gains > 0), linear.energies(task.symbols, gains)
    disturbance = float(np.mean(linear.disturbance[served] / gains[served] ** 2)) if served.any() else 1.0
    compensation = (
        1 + BIAS_COMPENSATION * min(disturbance * energies.max() / task.usable_energy, 1) - RESTRAINT
    )
    limits, excess_db = homotopy.largest_gains(steps, compensation, timed.portion(FIRST_LEG)), -math.inf
    if task.gains is None:
        if task.block_sample is not None:  # a frame's largest gain follows from its energy
            heavy = energies >= np.median(energies[energies > energies.max() / 4])
            typical = np.median((limits * np.sqrt(energies))[heavy]) or np.sqrt(task.usable_energy)
            limits = typical / np.sqrt(linear.energies(task.block_sample, gains))
        gains = gains * compensation * common_scale(task, disturbance, limits / compensation)
        if task.held_gains.any():
            energy = gains**2 @ linear.costs / compensation**2
            excess_db = decibels(task.held_gains**2 @ linear.costs / (energy or 1.0))
            gains = linear.beside_held(gains, energy)

    def solve(gains: Array, share: float) -> tuple[Array, Array]:
        block = homotopy.finish(steps, linear.targets(task.symbols, gains), timed.portion(share))
        if flat:
            block[:, 0], gains = _search_slots(
                linear, effective[0], block[:, 0], gains, run.portion(share), work
            )
        return block, gains

    block, gains = _hold(task, effective, solve, gains, run) if task.held_gains.any() else solve(gains, 1)
    return Match(controls, block, steps, gains, excess_db)


def _hold(
    task: TargetTask,
    effective: Array,
    solve: Callable[[Array, float], tuple[Array, Array]],
    gains: Array,
    run: Run,
) -> tuple[Array, Array]:
    """Corrects what is asked by what was delivered. Of a long block, only users with a usual signal here."""
    sent = np.vecdot(task.symbols, task.symbols).real.sum(0)
    held, attempts = (task.held_gains * gains > 0) & (sent > 0.1 * task.symbols[:, 0].size), []
    for _ in range(HELD_ATTEMPTS):
        block, gains = solve(gains, 0.5)
        spectra = fft.fft(block.astype(np.float32).view(np.complex64), axis=1, norm="ortho")[
            :, task.link.bins
        ]
        delivered = abs(np.vecdot(task.symbols, effective @ spectra.transpose(1, 2, 0)).sum(0))
        wanted = np.divide(
            task.held_gains * sent, delivered, np.ones(task.users), where=held & (delivered > 0)
        )
        attempts.append((float(abs(20 * np.log10(wanted)).max()), block, gains))
        more = np.where(held, np.minimum(gains * wanted, MOST_ASKED * task.held_gains), gains)
        if attempts[-1][0] < HELD_DB or np.array_equal(more, gains) or run.out_of_time():
            break
        gains = more
    return min(attempts, key=lambda attempt: attempt[0])[1:]


def _search_slots(
    linear: LinearDesign, channel: Array, block: Array, gains: Array, run: Run, work: Work
) -> tuple[Array, Array]:
    """How far the heaviest slots can be pushed shows only in a search, so a few gains get a short one."""
    task, costs = linear.task, SlotCosts(linear)

    def searched(start: Array, factor: float, moves: int) -> tuple[Array, float]:
        found = start.copy()
        SlotSearch(channel, costs.aim(factor * gains), found, run).improve(moves)
        return found, factor

    def merit(trial: tuple[Array, float]) -> float:
        return costs.merit(channel @ trial[0].astype(np.float32).view(np.complex64).T)

    factor, moves = 1.0, work.moves
    free = task.gains is None and task.block_sample is None and not task.held_gains.any()
    if work.tried_gains and free and task.modulation.half_spacing and run.deadline == math.inf:
        each = round(TRIAL_SHARE * moves / len(work.tried_gains))
        block, factor = max((searched(block, factor, each) for factor in work.tried_gains), key=merit)
        moves -= each * len(work.tried_gains)
    return searched(block, factor, moves)[0], factor * gains
