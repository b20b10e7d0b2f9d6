"""What a test needs from outside the repository: absent, it skips the test, but fails it in CI."""

import os
import shutil
import socket
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SUREFIX = str(Path(sys.executable).with_name("surefix"))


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
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
