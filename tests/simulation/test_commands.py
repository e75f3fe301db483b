import csv
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

from onebit.cli import app
from onebit.simulation.scenario import draw_channel
from tests.support.service import run_onebit, wait_for

SMALL = ["--users", "3", "--antennas", "12", "--elements", "4", "--slots", "8", "--effort", "fast"]
QUICK = ["--scheme", "joint,zf-quantized/no-irs", "--slots", "8", "--effort", "fast", "--processes", "1"]


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def simulate(*arguments):
    return CliRunner().invoke(app, ["simulate", *map(str, arguments)], env={"COLUMNS": "300"})


def test_the_demo_prints_margins_under_their_bounds(service):
    done = run_onebit("demo", "--url", service.url)
    lines = [line.split() for line in done.stdout.splitlines() if line.startswith(("md", "joint"))]
    (md, _), (fast, fast_bound), (_, _) = ((float(line[-5]), float(line[-4])) for line in lines)
    assert 0 < md < fast < fast_bound


def test_all_schemes_give_the_same_rates_on_any_number_of_processes(tmp_path):
    for processes in ("1", "2"):
        done = run_onebit(
            "simulate", *SMALL, "--draws", "3", "--processes", processes, "-o", tmp_path / processes
        )
        assert done.returncode == 0, done.stderr
    rates = table(tmp_path / "1" / "error_rates.csv")
    assert rates == table(tmp_path / "2" / "error_rates.csv")
    assert len({row["scheme"] for row in rates}) == len(table(tmp_path / "1" / "runtimes.csv")) == 9
    assert all(float(row["ber_low"]) <= float(row["ber"]) <= float(row["ber_high"]) for row in rates)
    joint = [float(row["ber"]) for row in rates if row["scheme"] == "joint"]
    assert joint[0] > 1e-2 > 1e-6 > joint[-1]
    assert (tmp_path / "1" / "error_rates.png").read_bytes().startswith(b"\x89PNG")


def test_ctrl_c_keeps_what_is_done(tmp_path):
    command = [sys.executable, "-m", "onebit", "simulate", *SMALL, "--scheme", "joint", "--processes", "2"]
    with subprocess.Popen(
        [*command, "--draws", "50000", "-o", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as process:
        try:
            wait_for((tmp_path / "runtimes.csv").exists, 300)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the workers too
            messages = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert f"Interrupted after {table(tmp_path / 'runtimes.csv')[0]['draws']} of" in messages
    assert "Traceback" not in messages
    assert (tmp_path / "error_rates.png").exists()


def test_a_stack_of_channels_reads_the_same_however_it_is_laid_out(tmp_path):
    channels = [draw_channel(np.random.default_rng(seed), 3, 12, 4) for seed in range(3)]
    direct, reflected = (
        np.array([getattr(c, name) for c in channels]) for name in ("direct", "irs_to_users")
    )
    np.savez(tmp_path / "first.npz", Hd=direct, G=channels[0].bs_to_irs, Hr=reflected)
    savemat(
        tmp_path / "last.mat", {"Hd": direct.conj().T, "G": channels[0].bs_to_irs, "Hr": reflected.conj().T}
    )
    np.savez(tmp_path / "one.npz", Hd=direct[0], G=channels[0].bs_to_irs, Hr=reflected[0])
    layouts = {"first.npz": ["--draw-axis", 0], "last.mat": ["--draw-axis", -1, "--hermitian"], "one.npz": []}
    for name, flags in layouts.items():
        done = simulate(*QUICK, "--draws", 3, "--channel", tmp_path / name, *flags, "-o", tmp_path / name[:3])
        assert done.exit_code == 0, done.output
    first, last, one = (table(tmp_path / name[:3] / "error_rates.csv") for name in layouts)
    assert first == last != one
    assert "say whether draws come first" in simulate("--channel", tmp_path / "first.npz").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scheme", "mmse"], "expected one of joint, md"),
        (["--sweep-db", "30:50"], "FIRST:STEP:LAST"),
        (["--sweep-db", "50:1:30"], "rising"),
        (["--csi-error-db", "nan"], "--csi-error-db"),
        (["--psk-order", "6"], "psk_order"),
        (["--elements", "0", "--phase-bits", "1"], "surface"),
        (["--channel", "x.mat", "--users", "3"], "the file sets"),
        (["--channel", "x.mat", "--var", "direct=A", "--var", "direct=B"], "direct is given twice"),
        (["--antennas", "100000000"], "over the limit"),
    ],
)
def test_bad_options_are_named(tmp_path, arguments, message):
    done = simulate(*arguments, "-o", tmp_path / "out")
    assert done.exit_code
    assert message in done.output + str(done.exception)
    assert not (tmp_path / "out").exists()
