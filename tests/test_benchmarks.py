"""The benchmark that drives the engine itself to judge fixes keeps up with the engine."""

import subprocess
import sys

from tests.support.needs import ROOT, shared_path


def test_restarts_judges_each_epoch_of_each_run():
    shared_path("data/nagoya")
    sample = ["nagoya-rtk", "--handicap", "none", "--restarts", "2", "--epochs", "5"]
    command = [sys.executable, "-m", "benchmarks.restarts", *sample]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "| nagoya-rtk | none | 10 |" in done.stdout
