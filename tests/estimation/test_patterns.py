import numpy as np
import pytest
from numpy.testing import assert_array_equal

from onebit_client.hardware import hex_word, sweep_patterns


def design(indices):
    return np.c_[np.ones(len(indices)), 1 - 2.0 * (indices != 0)]


@pytest.mark.parametrize("elements", [*range(1, 70), 100, 255, 256, 400])
def test_the_patterns_are_orthogonal_and_few(elements):
    table = design(sweep_patterns(elements, phase_bits=1))
    assert_array_equal(table.T @ table, len(table) * np.eye(elements + 1))
    assert elements < len(table) <= elements + 8


@pytest.mark.parametrize("count", [20, 21, 27, 51, 1000])
def test_more_patterns_are_as_well_conditioned(count):
    table = design(sweep_patterns(16, phase_bits=1, count=count))
    assert len(table) == count
    assert np.diag(np.linalg.inv(table.T @ table)).max() * count < 1.15


def test_groups_switch_together_between_the_furthest_states():
    indices = sweep_patterns(6, states=[0.1, 0.9j, 0, -0.8j], groups=[7, 3, 7, 5, 3, 5])
    assert indices.shape == (4, 6)
    assert set(indices.flat) == {1, 3}
    assert_array_equal(indices[:, [0, 1, 3]], indices[:, [2, 4, 5]])
    assert set(sweep_patterns(6, phase_bits=3).flat) == {0, 4}


def test_they_never_change():
    """A lab may keep only its measurements, and ask for the patterns again."""
    words = [hex_word(row) for row in sweep_patterns(7, phase_bits=1)]
    assert words == [
        "4E",
        "1D",
        "00",
        "74",
        "69",
        "3A",
        "53",
        "27",
    ]


@pytest.mark.parametrize(
    "wrong",
    [{"elements": 0}, {"elements": 2.5}, {"count": 7}, {"count": 10**12}, {"phase_bits": 9},
     {"groups": [0, 1]}, {"groups": [0.5] * 6}, {"states": [1, 1], "phase_bits": None},
     {"states": [1, -1]}],
)  # fmt: skip
def test_refusals_name_the_argument(wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))}.*: expected"):
        sweep_patterns(**{"elements": 6, "phase_bits": 1} | wrong)


def test_patterns_for_no_lock_never_change_and_a_refits_are_their_first():
    patterns = sweep_patterns(64, phase_bits=1, phase_locked=False)
    assert patterns.shape == (256, 64)
    assert hex_word(patterns[0]) == "7E60FAC20882E1E7"
    assert_array_equal(sweep_patterns(64, phase_bits=1, refit=True, count=9), patterns[:9])
    with pytest.raises(ValueError, match="count: expected 128 to"):
        sweep_patterns(64, phase_bits=1, phase_locked=False, count=127)
    with pytest.raises(ValueError, match="count: expected 2 to"):
        sweep_patterns(64, phase_bits=1, refit=True)
