"""What pip is told to install, here and on machines that the tests do not run on."""

import ast
import os
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support.programs import require_program

ROOT = Path(__file__).parents[1]
MACHINES = [
    ("darwin", "x86_64"),
    ("darwin", "arm64"),
    ("linux", "x86_64"),
    ("linux", "aarch64"),
    ("win32", "AMD64"),
]


def project(folder=ROOT):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def imports(folder):
    """Each (file, module) of the source in it."""
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def applying(lines, system, processor):
    machine = {"sys_platform": system, "platform_machine": processor}
    parsed = [Requirement(line) for line in lines if not line.startswith("#")]
    return [found for found in parsed if not found.marker or found.marker.evaluate(machine)]


@pytest.mark.parametrize("machine", MACHINES, ids="-".join)
def test_each_machine_gets_one_numba_that_has_wheels_for_it(machine):
    pins = applying((ROOT / "constraints.txt").read_text().splitlines(), *machine)
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    assert len(versions) == len(pins)
    asked = applying(project()["dependencies"], *machine)
    assert all(versions[need.name] in need.specifier for need in asked if need.name in versions)

    intel_mac = machine == ("darwin", "x86_64")
    assert (versions["numba"] == "0.62.1") == intel_mac
    assert all("0.63.0" in need.specifier for need in asked if need.name == "numba") != intel_mac


@pytest.mark.parametrize(
    ("folder", "sources"), [(".", ["service", "client/onebit_client"]), ("client", ["client/onebit_client"])]
)
def test_what_is_imported_is_declared(folder, sources):
    described, providers = project(ROOT / folder), packages_distributions()
    extras = [lines for name, lines in described["optional-dependencies"].items() if name != "dev"]
    declared = {Requirement(line).name for lines in (described["dependencies"], *extras) for line in lines}
    modules = {module.partition(".")[0] for source in sources for _, module in imports(ROOT / source)}
    foreign = modules - sys.stdlib_module_names - {"onebit", "onebit_client"}
    assert {canonicalize_name(providers[module][0]) for module in foreign} <= declared


@pytest.mark.parametrize(
    ("package", "private", "file"),
    [
        ("numba", "numba.core", "numba_internals.py"),
        ("uvicorn", "uvicorn.", "protocol.py"),
        ("h11", "h11", "protocol.py"),
    ],
)
def test_private_names_stay_in_one_file_and_at_the_tested_minor_version(package, private, file):
    assert {name for name, module in imports(ROOT / "service") if module.startswith(private)} == {file}
    pin, need = (
        next(found for found in applying(lines, "linux", "x86_64") if found.name == package)
        for lines in ((ROOT / "constraints.txt").read_text().splitlines(), project()["dependencies"])
    )
    tested = Version(str(pin.specifier).removeprefix("=="))
    assert f"{tested.major}.{tested.minor + 1}.0" not in need.specifier


@pytest.mark.parametrize("minor", [10, 11, 14, 15])
def test_make_takes_only_the_pythons_that_are_named(tmp_path, minor):
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.version_info = (3, {minor}, 2)")
    (tmp_path / "venv.py").write_text("print('a new environment')")
    command = [require_program("make"), f"PYTHON={sys.executable}", f"VENV={tmp_path}", f"{tmp_path}/bin/pip"]
    env = {"PATH": os.environ["PATH"], "PYTHONPATH": tmp_path}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    named = f"Programming Language :: Python :: 3.{minor}" in project()["classifiers"]
    assert ("a new environment" in done.stdout, f"not 3.{minor}" in done.stderr) == (named, not named)
