"""What a test needs from outside the repository: absent, it skips the test, but fails it in CI."""

import contextlib
import os
import shutil
import socket
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SUREFIX = str(Path(sys.executable).with_name("surefix"))
_FIRST_PORT = 12_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 20)
_PORTS = iter(range(_FIRST_PORT, _FIRST_PORT + 1000))


def _absent(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is absent")
    pytest.skip(f"{what} is absent")


def shared_path(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        _absent(f"../shared/{relative}")
    return path


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if found is None:
        _absent(f"the program {name}")
    return found


def free_port():
    """One that stays free until it is used: no other worker of this run is given it, and it lies
    below the range from which the kernel gives clients their ports."""
    for port in _PORTS:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise RuntimeError("no port is free")
