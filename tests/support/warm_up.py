"""Fills the cache of compiled functions, so that no test of a live service waits for them."""

import subprocess
import tempfile
from pathlib import Path

from surefix_sim import Outlier, Scenario, Slip
from surefix_sim.files import write_files
from tests.support.needs import SUREFIX

RUNS = ("--base base.rtcm3", "--mode spp", "--mode ppp --nav ssr.rtcm3")


def main():
    scenario = Scenario(precise=True, faults=[Outlier(20), Slip(30)])
    with tempfile.TemporaryDirectory() as folder:
        write_files(scenario, 40, Path(folder))
        for options in RUNS:
            command = [SUREFIX, "solve", "rover.rtcm3", "--date", "2025-06-03", *options.split()]
            subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    main()
