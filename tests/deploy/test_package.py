import ast
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest

from tests.support.needs import ROOT, program

PACKAGES = [ROOT / "service/surefix", ROOT / "simulators/surefix_sim"]
NOT_IMPORTED = {
    "hatanaka",  # carries the program that expands compact RINEX
    "websockets",  # uvicorn's WebSocket protocol
}


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_the_wheel_holds_the_service_its_dashboard_and_the_simulator(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert {"surefix/api/static/index.html", "surefix/py.typed", "surefix_sim/demo.py"} <= held
    assert held == {
        path.relative_to(package.parent).as_posix()
        for package in PACKAGES
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_the_dependencies_are_what_the_source_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    sources = [path for package in PACKAGES for path in package.rglob("*.py")]
    modules = {module for path in sources for module in imported_modules(path)}
    modules -= {*sys.stdlib_module_names, *(package.name for package in PACKAGES)}
    owners = packages_distributions()
    needed = {canonical(owners[module][0]) for module in modules} | NOT_IMPORTED
    assert needed == set(map(canonical, project["dependencies"]))


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_functions_compile_where_the_installation_cannot_hold_the_cache(tmp_path, home_is_writable):
    """A file stands where each folder would be made, since permissions do not bind root."""
    (tmp_path / "twice.py").write_text(
        "from surefix.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
        "print(twice(21), len(twice.signatures))\n"
    )
    (tmp_path / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    chosen = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    env = {key: value for key, value in os.environ.items() if key not in chosen}
    command = [sys.executable, tmp_path / "twice.py"]
    done = subprocess.run(command, env=env | {"HOME": str(home)}, capture_output=True, text=True)
    assert done.stdout == "42 1\n", done.stderr
    assert any(tmp_path.rglob("*.nbc")) == home_is_writable
    assert ("NUMBA_CACHE_DIR" in done.stderr) != home_is_writable


def test_make_says_which_python_it_needs(tmp_path):
    (tmp_path / "pyproject.toml").touch()
    command = [program("make"), "-f", ROOT / "Makefile", "demo", "PYTHON=false"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode != 0 and "needs Python 3.11 or later" in done.stderr
    assert not (tmp_path / ".venv").exists()
