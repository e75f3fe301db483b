import struct

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal

from onebit_client import hardware
from onebit_client.files import FileError


def test_grid():
    assert hardware.grid(range(6), 2, 3).tolist() == [[0, 1, 2], [3, 4, 5]]
    assert hardware.grid(range(6), 2, 3, order="F").tolist() == [[0, 2, 4], [1, 3, 5]]
    with pytest.raises(ValueError, match="2 x 2 grid does not fit"):
        hardware.grid(range(6), 2, 2)


@pytest.mark.parametrize(
    ("row", "column", "word"),
    [
        (0, 0, "8" + "0" * 63),
        (0, 15, "0001" + "0" * 60),
        (1, 0, "00008" + "0" * 59),
        (15, 15, "0" * 63 + "1"),
    ],
)
def test_opensourceris_word(row, column, word):
    pattern = np.zeros((16, 16), int)
    pattern[row, column] = 1
    assert hardware.hex_word(pattern) == hardware.hex_word(np.asfortranarray(pattern)) == word


@pytest.mark.parametrize(
    ("indices", "options", "word"),
    [
        ([1, 0, 0, 0, 0, 1], {}, "21"),
        ([1, 1, 0, 0, 0, 0], {"first": "lsb"}, "03"),
        ([0, 1, 2, 3], {"bits_per_element": 2}, "1B"),
        ([0, 1, 2, 3], {"bits_per_element": 2, "first": "lsb"}, "E4"),
        ([7.0, 0.0, 5.0], {"bits_per_element": 3}, "1C5"),
        ([255] * 16_384, {"bits_per_element": 8}, "FF" * 16_384),
    ],
    ids=range(6),
)
def test_hex_word(indices, options, word):
    assert hardware.hex_word(indices, **options) == word


@pytest.mark.parametrize(
    ("indices", "cause"),
    [([0, 2], "element 1 is 2"), ([-1], "is -1"), ([0.5], "is 0.5"), (None, "phase_bits")],
)
def test_what_does_not_fit_a_word(indices, cause):
    with pytest.raises(ValueError, match=cause):
        hardware.hex_word(indices)


def test_fc32_is_a_file_for_each_antenna(tmp_path, result):
    paths = hardware.write_iq(tmp_path / "tx", result.transmit)
    assert [path.name for path in paths] == ["tx_000.fc32", "tx_001.fc32"]
    assert_allclose([np.fromfile(path, "<c8") for path in paths], 1.4 * result.transmit, rtol=1e-7)


def test_sc16_at_full_scale_does_not_wrap(tmp_path, result):
    options = {"sample_format": "sc16", "peak": 1, "samples_per_symbol": 2}
    first, _ = hardware.write_iq(tmp_path / "tx", result.transmit, **options)
    signs = [1, 1, 1, 1, 1, -1, 1, -1, -1, 1, -1, 1]
    assert first.read_bytes() == struct.pack("<12h", *(32767 * sign for sign in signs))


def test_antennas_share_one_scale(tmp_path):
    paths = hardware.write_iq(tmp_path / "tx", [[1e-6], [-4e-6j]], peak=0.5)
    assert [np.fromfile(path, "<c8").item() for path in paths] == [0.125, -0.5j]


@pytest.mark.parametrize("sample_format", ["fc32", "sc16"])
@pytest.mark.parametrize(("antennas", "slots"), [(1, 5), (3, 100_000)])
def test_the_sigmf_package_validates_and_reads_it(tmp_path, sample_format, antennas, slots):
    block = np.random.default_rng(0).choice([-1, 1], (antennas, slots, 2)) @ [1, 1j]
    options = {"sample_rate": 1e6, "frequency": 5.3e9, "sample_format": sample_format}
    _, meta = hardware.write_sigmf(tmp_path / "run.1", block, **options)
    recording = sigmf.fromfile(str(meta))  # checks the hash too
    recording.validate()
    assert_allclose(recording.read_samples().reshape(slots, antennas), 0.7 * block.T, atol=1e-4)
    assert recording.get_global_field("core:sample_rate") == 1e6
    assert recording.get_captures()[0]["core:frequency"] == 5.3e9


def test_sigmf_needs_no_rate(tmp_path, result):
    paths = hardware.write_sigmf(tmp_path / "tx.sigmf-meta", result.transmit)
    assert [path.name for path in paths] == ["tx.sigmf-data", "tx.sigmf-meta"]
    sigmf.fromfile(str(paths[1])).validate()


@pytest.mark.parametrize(
    "wrong",
    [
        {"transmit": [1, 2]},
        {"transmit": [[1, np.nan]]},
        {"sample_format": "sc8"},
        {"peak": 1.5},
        {"samples_per_symbol": 0},
        {"sample_rate": 0},
        {"frequency": np.nan},
    ],
)
def test_refusals_name_the_argument(tmp_path, wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))}: expected"):
        hardware.write_sigmf(tmp_path / "tx", **{"transmit": [[1]]} | wrong)
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_no_mix_of_old_and_new(tmp_path, result):
    first, second = hardware.write_iq(tmp_path / "tx", result.transmit)
    old = np.fromfile(first)
    second.unlink()
    second.mkdir()
    with pytest.raises(FileError, match="is a folder"):
        hardware.write_iq(tmp_path / "tx", -result.transmit)
    assert_array_equal(np.fromfile(first), old)
    assert sorted(tmp_path.iterdir()) == [first, second]
