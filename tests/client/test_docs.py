"""The manual's examples run, and its table of limits is the service's."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from onebit.wire import Limits

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/client.md", "client/README.md"])
def test_python_examples_run(service, monkeypatch, page):
    monkeypatch.setenv("ONEBIT_URL", service.url)
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    names = {}
    exec(code.replace("http://127.0.0.1:8000", service.url), names)
    names["client"].close()
    assert names["result"].margin > 0


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_curl_example_runs(service, page):
    body = re.search(r"-d '(.*?)'", (ROOT / page).read_text(), re.DOTALL)[1]
    assert service.http.post("/v1/precode", content=body).json()["margin"] > 0


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_octave_example_runs(service, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    example = re.search(r"```matlab\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[1]
    script = f"""
        H = exp(1i * reshape(1:24, 2, 12) .^ 2); S = 1i .^ [0 1 2; 3 3 0];
        {example.replace("http://127.0.0.1:8000", service.url)}
        z = H * complex(answer.transmit.real, answer.transmit.imag) ./ S;
        printf('%.9f %.9f', answer.margin, min(real(z(:)) - abs(imag(z(:)))));
    """
    run = subprocess.run(["octave", "-q", "--eval", script], capture_output=True, text=True, timeout=120)
    assert run.stdout, run.stderr
    reported, recomputed = map(float, run.stdout.split())
    assert 0 < reported == pytest.approx(recomputed)


def test_the_table_of_limits():
    rows = re.findall(r"^\| `(max_\w+)` \| ([\d,]+) \|", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert {name: int(value.replace(",", "")) for name, value in rows} == Limits().model_dump()
