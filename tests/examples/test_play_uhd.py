"""The player against a stand-in for UHD's module, which records what would go on the air, and against
Debian's real one as far as it goes without a radio."""

import runpy
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from onebit_client import hardware
from tests.support.programs import require

SCRIPT = Path(__file__).parents[2] / "examples/play_uhd.py"
DEBIAN_UHD = Path("/usr/lib/python3/dist-packages/uhd")
BLOCK = np.random.default_rng(0).choice([-1, 1], (3, 2500, 2)) @ [1, 1j]


@pytest.fixture
def radios(monkeypatch):
    uhd = MagicMock()
    uhd.types.TXMetadata = lambda: SimpleNamespace(end_of_burst=False)
    uhd.types.TXAsyncMetadata().event_code = uhd.types.TXMetadataEventCode.burst_ack
    usrp = uhd.usrp.MultiUSRP()
    usrp.get_num_mboards.return_value, usrp.get_tx_num_channels.return_value = 2, 4
    usrp.get_tx_rate.return_value = 1e6
    packets = []

    def send(samples, metadata, timeout):
        assert (samples.dtype, samples.flags.c_contiguous) == (np.complex64, True)
        packets.append((samples[:, :1000], metadata.has_time_spec, metadata.end_of_burst))
        return packets[-1][0].shape[1]

    usrp.get_tx_stream().send = send
    monkeypatch.setitem(sys.modules, "uhd", uhd)
    monkeypatch.setattr(time, "sleep", lambda _: None)

    def play(paths, *options):
        defaults = ["--rate", "1e6", "--freq", "5e9", "--ref", "external"]
        monkeypatch.setattr(sys, "argv", ["play_uhd.py", *map(str, paths), *defaults, *options])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return zip(*packets, strict=True)

    return SimpleNamespace(uhd=uhd, play=play)


@pytest.mark.parametrize("sample_format", ["fc32", "sc16"])
def test_each_antenna_gets_its_own_file_in_one_timed_burst(radios, tmp_path, sample_format):
    paths = hardware.write_iq(tmp_path / "tx", BLOCK, sample_format=sample_format)
    pieces, timed, ended = radios.play(paths[::-1])
    assert_allclose(np.hstack(pieces), 0.7 * BLOCK, atol=1e-4)
    assert (timed, ended) == ((True, False, False, False), (False, False, False, True))


@pytest.mark.parametrize(
    ("options", "cause"), [(["--ref", "internal"], "shared 10 MHz"), (["--rate", "1.1e6"], "the nearest is")]
)
def test_what_would_go_out_wrong_is_refused(radios, tmp_path, options, cause):
    with pytest.raises(SystemExit, match=cause):
        radios.play(hardware.write_iq(tmp_path / "tx", BLOCK), *options)


def test_a_period_repeats_within_the_burst(radios, tmp_path):
    pieces, timed, _ = radios.play(hardware.write_iq(tmp_path / "tx", BLOCK), "--repeat", "3")
    assert_allclose(np.hstack(pieces), 0.7 * np.tile(BLOCK, 3), atol=1e-4)
    assert sum(timed) == 1


def complaint(python, folder):
    """The files differ in length, so no radio is looked for."""
    for name, size in (("a.fc32", 8), ("b.fc32", 16)):
        (folder / name).write_bytes(bytes(size))
    command = [python, SCRIPT, "a.fc32", "b.fc32", "--rate", "1e6", "--freq", "1e9"]
    done = subprocess.run(command, cwd=folder, env={"PYTHONPATH": folder}, capture_output=True, text=True)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    return line


def test_it_runs_under_the_systems_python_without_our_packages(tmp_path):
    require(DEBIAN_UHD.exists(), "python3-uhd")
    assert "differ in length" in complaint("/usr/bin/python3", tmp_path)


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        ("raise ImportError('no libuhd')", "cannot import uhd (no libuhd)"),
        # What Debian 12's build does under NumPy 2: it prints a traceback, and carries on.
        (
            "import sys; print('AttributeError: _ARRAY_API not found', file=sys.stderr)",
            "not built for NumPy 2",
        ),
    ],
)
def test_a_module_that_does_not_fit_stops_it_with_advice(tmp_path, module, cause):
    (tmp_path / "uhd.py").write_text(module)
    assert cause in (line := complaint(sys.executable, tmp_path))
    assert "/usr/bin/python3" in line


def test_a_gap_is_reported(radios, tmp_path):
    radios.uhd.types.TXAsyncMetadata().event_code = "underflow"
    with pytest.raises(SystemExit, match=r"out of step.*underflow"):
        radios.play(hardware.write_iq(tmp_path / "tx", BLOCK))
