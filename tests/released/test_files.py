"""The configuration, the noise profile and the black box of release 6700e3a."""

import gzip
import hashlib
import json
import math
import subprocess

import pytest

from surefix.engine.settings import Settings
from surefix.runtime.protocol import Plan
from surefix.runtime.stored_noise import read_profile
from surefix_sim.scenario import Scenario
from tests.support.bench import Bench
from tests.support.needs import SUREFIX
from tests.support.promises import lost_values
from tests.support.recording import Replayed, epochs

# What that release gave for each file alone: which solutions, and the digests of `--extract`.
SOLUTIONS = [slice(0, 43), slice(43, 60)]
EXTRACTED = [
    {
        "1-tcp-127-0-0-1-18641.bin": "53e40f6ac4900cf2",
        "2-ntrip-127-0-0-1-18642-PIER.bin": "aee6b9889d8997c9",
        "3-ntrip-127-0-0-1-18642-HARBOUR.bin": "c90a8644cb963883",
    },
    {
        "1-ntrip-127-0-0-1-18642-PIER.bin": "fbe07190e2ab0d78",
        "2-ntrip-127-0-0-1-18642-HARBOUR.bin": "da2ed180d7fa493d",
        "3-tcp-127-0-0-1-18641.bin": "893cd4f969552828",
    },
]


def run(*arguments):
    return subprocess.run([SUREFIX, *arguments], capture_output=True, text=True)


def published(released, kind):
    lines = gzip.decompress((released / "expected/replay.jsonl.gz").read_bytes()).splitlines()
    return [each for each in map(json.loads, lines) if each.pop("kind") == kind]


def test_the_configuration_is_accepted(released):
    done = run("check", released / "surefix.toml")
    assert done.returncode == 0, done.stderr


def test_the_noise_profile_is_read_whole_and_used(released):
    path = released / "noise-profile.json"
    profile = read_profile(path)
    assert not list(lost_values(json.loads(path.read_text())["signals"], profile["signals"]))
    bench = Bench(
        Plan("with", Settings(), "rover", "base", noise=profile),
        Plan("without", Settings(), "rover", "base"),
    )
    bench.simulate(Scenario(systems="GE"), 2)
    last = {record["station"]: record["precision"] for record in bench.records()}
    assert last["with"] and last["with"] != last["without"]


@pytest.mark.parametrize("index", [0, 1])
def test_each_black_box_file_alone_gives_every_epoch(released, index):
    replayed = Replayed(sorted(released.glob("blackbox/*"))[index])
    expected = published(released, "solution")[SOLUTIONS[index]]
    assert epochs(replayed.solutions) == epochs(expected)
    assert replayed.afresh == (index == 1)
    found = {(each["station"], each["time_utc"]): each for each in replayed.solutions}
    for old in expected:
        new = found[old["station"], old["time_utc"]]
        assert bool(new["corrections"]) == bool(old["corrections"])
        assert math.dist(new["position"]["ecef_m"], old["position"]["ecef_m"]) < 5.0


def test_the_folder_gives_every_epoch_once_and_carries_its_alarms_across_files(released):
    done = run("replay", released / "blackbox")
    assert done.returncode in (0, 1) and "starts afresh" in done.stderr
    lines = list(map(json.loads, done.stdout.splitlines()))
    solutions = [each for each in lines if each["kind"] == "solution"]
    assert epochs(solutions) == epochs(published(released, "solution"))
    [old] = [alarm for alarm in published(released, "alarm") if alarm["acknowledged"]]
    assert [each["id"] for each in lines if each.get("acknowledged")][:1] == [old["id"]]


@pytest.mark.parametrize("index", [0, 1])
def test_extract_gives_every_byte(released, tmp_path, index):
    done = run("replay", sorted(released.glob("blackbox/*"))[index], "--extract", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    digests = {name: hashlib.sha256(data).hexdigest()[:16] for name, data in files.items()}
    assert digests == EXTRACTED[index]
