"""The recorded cases with known coordinates, and the shared tool that scores them."""

import argparse
import runpy
import subprocess
import tomllib
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

from tests.support.needs import ROOT, SUREFIX

SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"

score = SimpleNamespace(**runpy.run_path(str(SHARED / "tools/score.py")))


@dataclass(frozen=True)
class Case:
    name: str
    facts: dict
    """Its table in cases.toml."""

    @property
    def arguments(self):
        return self.facts["args"].split()

    @property
    def inputs(self):
        """The arguments of `surefix solve` by name, for the peer."""
        parser = argparse.ArgumentParser()
        parser.add_argument("rover", type=DATA.joinpath)
        parser.add_argument("--base", type=DATA.joinpath)
        parser.add_argument("--base-ecef", nargs=3)
        parser.add_argument("--date")
        parser.add_argument("--mode")
        for name in ("--nav", "--sp3", "--clk", "--antex", "--bias"):
            parser.add_argument(name, type=DATA.joinpath, action="append", default=[])
        return parser.parse_args(self.arguments)

    def solve(self, folder: Path, *options):
        output = folder / "surefix.jsonl"
        run(SUREFIX, "solve", *self.arguments, *options, "--output", output, cwd=DATA)
        return score.read_fixes(output)

    def figures(self, fixes):
        return score.measure(self.facts, fixes, DATA)


CASES = {
    name: Case(name, facts)
    for name, facts in tomllib.loads((DATA / "cases.toml").read_text()).items()
}


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-1000:]}")


def print_table(heading, rows):
    for row in (heading, ["---"] * len(heading), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)
