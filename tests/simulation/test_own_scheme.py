"""A researcher's own precoder beside ours."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from onebit.simulation import own_scheme
from tests.simulation.test_commands import SMALL, no_picture, simulate, table  # noqa: F401
from tests.support.calls import SMALL as REQUEST

MANUAL = (Path(__file__).parents[2] / "docs/simulation.md").read_text()
EXAMPLE = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
CHANGED = """
calls = []
def changed(direct, bs_to_irs, irs_to_users, symbols, power):
    x, theta = design(direct, bs_to_irs, irs_to_users, symbols, power)
    calls.append(1)
    return {}
"""
THROUGH_THE_CLIENT = """
from onebit import LocalClient
def design(**keywords):
    with LocalClient() as client:
        result = client.precode(method="zf-quantized", **keywords)
    for array in ("direct", "symbols", "subcarriers", "states"):  # later schemes must not see this
        if array in keywords:
            keywords[array] *= 0
    return result.transmit, result.coefficients
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(source, schemes, *options):
        Path("mine.py").write_text(source)
        return simulate(*SMALL, "--draws", 3, "--processes", 1, "--scheme", schemes, *options, "-o", ".")

    yield run
    sys.modules.pop("mine", None)
    own_scheme.load.cache_clear()


def curve(scheme):
    return [float(row["ber"]) for row in table(Path("error_rates.csv")) if row["scheme"] == scheme]


def test_the_manuals_example_runs_beside_two_efforts(run):
    done = run(EXAMPLE, "mine:design,joint/fast,joint/balanced,joint", "--processes", 2, "--users", 5)
    assert done.exit_code == 0, done.output
    assert curve("joint") == curve("joint/fast") != curve("joint/balanced")
    assert curve("joint")[-1] < curve("mine:design")[-1] < 0.25
    assert not any(row["flags"] for row in table(Path("runtimes.csv")))
    assert Path("error_rates.png").exists()


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize(
    ("ending", "options"),
    [
        ("", ["--phase-bits", 2]),
        ("/no-irs", ["--qam-order", 16]),
        ("/informed", ["--fft-size", 8, "--slots", 2, "--csi-error-db", -20, "--sweep-db", "40:10:50"]),
    ],
)
def test_it_gets_the_clients_keywords_and_the_same_draws(run, ending, options):
    done = run(THROUGH_THE_CLIENT, f"mine:design{ending},zf-quantized{ending}", *options)
    assert done.exit_code == 0, done.output
    np.testing.assert_allclose(curve("mine:design" + ending), curve("zf-quantized" + ending), rtol=1e-4)
    assert "flagged" not in done.output


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize(
    ("returned", "options", "flags"),
    [
        ("0.5 * x.astype('c8'), theta", [], ""),
        ("x.real, theta", [], "not one-bit"),
        ("x * (1.001 if len(calls) == 2 else 1), theta", [], "over the power"),
        ("x, 1.1 * theta", [], "infeasible surface"),
        ("2 * x.real, 1j * theta", ["--phase-bits", 1], "infeasible surface; not one-bit; over the power"),
    ],
)
def test_an_unfair_design_is_flagged(run, returned, options, flags):
    done = run(EXAMPLE + CHANGED.format(returned), "mine:changed,zf-quantized", *options)
    assert [row["flags"] for row in table(Path("runtimes.csv"))] == [flags, ""]
    assert ("warning: mine:changed is flagged" in done.output) == bool(flags)


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        ("1 / 0", r'mine.py", line \d+, in changed.*ZeroDivisionError'),
        ("__import__('sys').exit(0)", "SystemExit"),
        ("x", r"return \(transmit, coefficients\)"),
        ("(x.T, theta)", r"transmit: expected the shape \(12, 8\), got \(8, 12\)"),
        ("(x, None)", r"coefficients: expected the shape \(4,\), got None"),
        ("(x * np.nan, theta)", "NaN"),
    ],
)
def test_a_fault_names_the_scheme_and_the_draw_and_keeps_those_before(run, returned, cause):
    done = run(EXAMPLE + CHANGED.format(f"(x, theta) if len(calls) < 3 else {returned}"), "mine:changed")
    assert done.exit_code == 1
    assert re.search(f"mine:changed failed on draw 3 .*{cause}", done.output, re.DOTALL), done.output
    assert table(Path("runtimes.csv"))[0]["draws"] == "2"


def test_a_crash_in_a_worker_ends_the_run(run):
    done = run("import os\ndef design(): os._exit(1)", "mine:design", "--processes", 2)
    assert (done.exit_code, "A process crashed" in done.output) == (1, True)


@pytest.mark.parametrize(
    ("source", "scheme", "cause"),
    [
        ("", "yours:design", "No module named 'yours'"),
        ("", "mine:design", "mine.py has no function 'design'"),
        ("def design(:", "mine:design", "SyntaxError"),
        ("", "joint/fast/best", "one of /fast"),
    ],
)
def test_a_scheme_that_cannot_run_is_refused_before_any_draw(run, source, scheme, cause):
    done = run(source, scheme)
    assert (done.exit_code, cause in done.output) == (2, True), done.output


def test_the_service_takes_no_function(service):
    answer = service.http.post("/v1/precode", json=REQUEST | {"method": "this:s"})
    assert (answer.status_code, "Zen of Python" in service.log) == (422, False)
