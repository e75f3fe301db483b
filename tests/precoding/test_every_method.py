"""What must hold whichever method is asked for."""

from dataclasses import replace

import numpy as np
import pytest

from onebit.precoding import METHODS, Channel, MdOptions, Options, Surface, Workers, solve
from tests.precoding.reference import LOSSY, TWO_BIT, assert_feasible, draw, normal


@pytest.fixture(params=METHODS)
def options(request):
    return Options(request.param, "fast", md=MdOptions(rounds=2))


def checked(problem, options):
    solution = solve(problem, options)
    assert_feasible(problem, solution)
    return solution


def with_channel(problem, **arrays):
    return replace(problem, channel=replace(problem.channel, **arrays))


def test_with_fixed_coefficients_and_without_a_surface(options):
    fixed = normal(np.random.default_rng(0), 8)
    np.testing.assert_array_equal(checked(draw(surface=Surface(fixed=fixed)), options).coefficients, fixed)
    assert checked(draw(elements=0), options).coefficients is None


def test_choosing_the_surface_beats_leaving_it(options):
    problem = draw(1, 2, 48, 64, 8)
    left = checked(replace(problem, surface=Surface(fixed=np.ones(64, complex))), options)
    assert checked(problem, options).quality.margin > 1.2 * left.quality.margin > 0


@pytest.mark.parametrize(
    ("gain", "split", "power"), [(1e-9, 1, 1), (1e6, 1, 1), (1, 1e12, 1e-7), (1e-30, 1e-5, 1e40)]
)
def test_units_do_not_matter(options, gain, split, power):
    """Within search noise: the scaled channel differs in its last bits, which sends a search elsewhere."""
    ratios = []
    for seed in range(3):
        problem = draw(seed, 2, 48, 8, 12)
        channel = problem.channel
        scaled = Channel(
            channel.direct * gain, channel.bs_to_irs * split, channel.irs_to_users * gain / split
        )
        found = checked(replace(problem, channel=scaled, power=power), options).quality.margin
        ratios.append(found / (gain * np.sqrt(power)) / solve(problem, options).quality.margin)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)


def test_the_cascade_is_as_good_as_its_factors(options):
    ratios = []
    for seed in range(3):
        problem = draw(seed, 2, 48, 12, 12)
        cascade = problem.channel.irs_to_users[:, :, None] * problem.channel.bs_to_irs
        measured = replace(problem, channel=Channel(problem.channel.direct, cascaded=cascade))
        ratios.append(checked(measured, options).quality.margin / solve(problem, options).quality.margin)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("states", [None, TWO_BIT, LOSSY])
def test_groups_and_stuck_elements_are_obeyed(options, states):
    groups, stuck, values = np.arange(24) // 2 * 5, np.array([3, 10, 11]), np.array([0, 0.3j, -0.5])
    surface = Surface(states, groups=groups, stuck_indices=stuck, stuck_coefficients=values)
    solution = checked(draw(elements=24, surface=surface), options)
    theta, free = solution.coefficients, np.setdiff1d(np.arange(24), stuck)
    np.testing.assert_array_equal(theta[stuck], values)
    assert all(len(set(theta[free][groups[free] == group])) == 1 for group in groups[free])
    if states is None:
        np.testing.assert_allclose(abs(theta[free]), 1)
    else:
        np.testing.assert_array_equal(theta[free], states[solution.state_indices[free]])
        assert solution.state_indices[3] == solution.state_indices[2]


@pytest.mark.parametrize(
    "sizes",
    [
        {"users": 1},
        {"antennas": 1},
        {"elements": 1},
        {"slots": 1},
        {"users": 1, "antennas": 1, "elements": 1, "slots": 1},
        {"users": 9, "antennas": 3},
        {"order": 2},
        {"order": 64},
        {"users": 35, "antennas": 70, "slots": 3, "order": 16},
    ],
    ids=str,
)
@pytest.mark.parametrize("states", [None, LOSSY], ids=["continuous", "lossy"])
def test_degenerate_sizes(options, sizes, states):
    checked(draw(**sizes, surface=Surface(states)), options)


def test_identical_users(options):
    problem = draw()
    twins = with_channel(
        problem,
        direct=problem.channel.direct[[0, 1, 2, 1]],
        irs_to_users=problem.channel.irs_to_users[[0, 1, 2, 1]],
    )
    assert "users 1 and 3" in checked(twins, options).quality.warnings[0]


def test_a_user_whom_nothing_reaches_does_not_cost_the_others(options):
    problem, alive = draw(users=3, antennas=64), np.array([[1], [0], [1]])
    cut = with_channel(
        problem, direct=problem.channel.direct * alive, irs_to_users=problem.channel.irs_to_users * alive
    )
    solution = checked(cut, options)
    assert solution.quality.margin == solution.margin_upper_bound == 0
    assert "user 1 is zero" in solution.quality.warnings[0]
    assert solution.quality.margin_per_user[[0, 2]].min() > 0


@pytest.mark.parametrize("zeroed", [["direct"], ["bs_to_irs"], ["direct", "irs_to_users"]], ids=str)
@pytest.mark.parametrize("states", [None, np.array([0, 1], complex)], ids=["continuous", "on-off"])
def test_blocked_paths(options, zeroed, states):
    problem = draw(elements=12, surface=Surface(states))
    checked(with_channel(problem, **{name: 0 * getattr(problem.channel, name) for name in zeroed}), options)


@pytest.mark.parametrize("states", [None, TWO_BIT], ids=["continuous", "2-bit"])
def test_the_answer_does_not_depend_on_the_threads(options, states):
    problem, options = draw(4, 8, 64, 16, 90, surface=Surface(states)), replace(options, effort="balanced")
    one, *others = (solve(problem, options, Workers(threads)) for threads in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(other.block, one.block)
        np.testing.assert_array_equal(other.coefficients, one.coefficients)
        assert (other.iterations, other.margin_upper_bound) == (one.iterations, one.margin_upper_bound)


@pytest.mark.parametrize("surface", [Surface(), Surface(TWO_BIT)], ids=["continuous", "2-bit"])
@pytest.mark.parametrize("elements", [2, 16])
def test_no_time_still_gives_a_feasible_answer(options, surface, elements):
    problem = draw(elements=elements, surface=surface)
    assert checked(problem, replace(options, effort="best", time_limit_ms=1e-3)).status == "time_limit"
    assert checked(problem, replace(options, time_limit_ms=1e9)).status == "solved"


def test_the_checkpoint_can_stop_a_solve(options):
    calls = []

    def checkpoint():
        calls.append(1)
        if len(calls) == 3:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        solve(draw(), options, Workers(1), checkpoint)
    assert len(calls) == 3
