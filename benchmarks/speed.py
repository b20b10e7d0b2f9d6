"""The speed of `surefix solve` beside Debian's rnx2rtkp, its growth with hours, and start-up.

    python -m benchmarks.speed [epochs] [hours] [help] [--rnx2rtkp PATH]

Every program is held to one core. A time is the best of `--repeats` runs, with compilation cached.
Programs that are compared take turns.

epochs  Both programs solve the same plain RINEX files: kinematic RTK, forward, integers fixed, five
        systems, a 10 degree mask. Surefix keeps its defaults and writes its full JSON. One more
        epoch costs the processor time of the whole file, less that of its first 30 epochs, over the
        epochs between. The count of phase channels in the 30th epoch shows that the work is alike.
        rnx2rtkp needs its five frequency slots to reach BeiDou B3 and Galileo E5ab. It is also run
        with three, where it does less than Surefix. Debian builds it without LAPACK.
        Each `--rnx2rtkp` adds another build, run on `--bands` as that build names them.
        The bars are always against the one on the search path, with three slots.
hours   A simulated vessel, five systems on two bands, as MSM7: in RTK, in RTK with a second
        antenna, and in PPP from an SSR stream.
help    The wall time of `surefix --help`.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks import rtklib
from benchmarks.cases import CASES, DATA, print_table, run
from surefix.engine.settings import Settings
from surefix_sim import HarbourTrack, Scenario
from surefix_sim.files import write_files
from tests.support.needs import SUREFIX

TIMED_CASES = ("nagoya-rtk", "stromlo-rtk")
ALL_BANDS, FEWER_BANDS = "l1+2+3+4+5", "l1+2+3"
RTKLIB_EX_BANDS = "l1+l2+l5+l6"
KINDS = {  # what to simulate, and how to solve it
    "rtk": ({}, "--base base.rtcm3"),
    "two-antennas": (
        {"second_antenna_m": (5.0, 0.0, 0.0)},
        "--base base.rtcm3 --second-antenna second.rtcm3",
    ),
    "ppp": ({"precise": True}, "--mode ppp --nav ssr.rtcm3"),
}
HEAD_EPOCHS = 30
TIME_COLUMNS = len("> 2018 07 14 23 50 18")
EPOCH_BAR, PROCESS_BAR, HELP_BAR_S = 0.3, 0.6, 0.3
GROWTH_BAR = 1.2
"""From the shortest run to the longest, of the time for an epoch and of the memory."""


@dataclass(frozen=True, order=True)
class Usage:
    cpu_s: float
    peak_mb: float


@dataclass(frozen=True)
class Pace:
    channels: int
    epoch_s: float
    process_s: float


def usage(command, repeats, cwd=None):
    """The processor time and the resident memory of the quickest run."""

    def once():
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=cwd, **quiet) as child:
            watched, peak_bytes = psutil.Process(child.pid), 0
            while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
                peak_bytes = max(peak_bytes, watched.memory_info().rss)
                time.sleep(0.05)
        _, status, used = ended
        if status:
            raise SystemExit(f"{' '.join(map(str, command))} failed")
        return Usage(used.ru_utime + used.ru_stime, peak_bytes / 1e6)

    return min(once() for _ in range(repeats))


def cut(job):
    """The same job on the first epochs alone, and how many of the rover's that leaves out."""
    folder = job.folder / "head"
    folder.mkdir()
    rover, base = (re.split(r"(?m)^(?=>)", path.read_text()) for path in job.files[:2])
    last = rover[HEAD_EPOCHS][:TIME_COLUMNS]
    heads = [folder / path.name for path in job.files[:2]]
    for path, (header, *epochs) in zip(heads, (rover, base), strict=True):
        path.write_text(header + "".join(each for each in epochs if each[:TIME_COLUMNS] <= last))
    return replace(job, folder=folder, files=heads + job.files[2:]), len(rover) - 1 - HEAD_EPOCHS


def surefix_command(case, job):
    rover, base, *navigation = job.files
    command = [SUREFIX, "solve", rover, "--base", base, "--output", job.folder / "surefix.jsonl"]
    command += ["--base-ecef", *(job.options[f"ant2-pos{axis}"] for axis in (1, 2, 3))]
    command += [f"--nav={path}" for path in navigation]
    return command + [f"--antex={path}" for path in case.inputs.antex]


def surefix_channels(case, head):
    run(*surefix_command(case, head))
    last = json.loads((head.folder / "surefix.jsonl").read_text().splitlines()[-1])
    return sum(channel["kind"] == "phase" for channel in last["channels"])


def rtklib_command(program, slots, job, **more):
    options = {"pos1-frequency": slots, "pos1-elmask": Settings().elevation_mask_deg}
    return replace(job, program=program).command(options | more)


def rtklib_channels(program, slots, head):
    run(*rtklib_command(program, slots, head, **{"out-outstat": "residual"}))
    lines = Path(f"{head.output}.stat").read_text().splitlines()
    rows = [line.split(",") for line in lines if line.startswith("$SAT")]
    return sum(row[2] == rows[-1][2] and row[9] == "1" for row in rows)  # time, valid flag


def best_times_s(commands, repeats):
    """The programs take turns, since a machine's speed drifts.

    Each command is made just before it runs, because making one rewrites rnx2rtkp's options file.
    """
    turns = [[usage(command(), 1, DATA).cpu_s for command in commands] for _ in range(repeats)]
    return np.min(turns, axis=0)


def epochs(options):
    rows, holds = [], True
    builds = [("rnx2rtkp", FEWER_BANDS), ("rnx2rtkp", ALL_BANDS)]
    builds += [(program, options.bands) for program in options.rnx2rtkp]
    for name in options.cases:
        case = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            whole = rtklib.prepare(case, Path(folder))
            head, more = cut(whole)
            as_recorded = [SUREFIX, "solve", *case.arguments, "--output", Path(folder, "out")]
            run(*surefix_command(case, whole))  # these compile whatever the case needs
            run(*as_recorded, cwd=DATA)
            channels = [surefix_channels(case, head)]
            channels += [rtklib_channels(*build, head) for build in builds]
            commands = [partial(surefix_command, case)]
            commands += [partial(rtklib_command, *build) for build in builds]
            runs = [partial(command, job) for command in commands for job in (head, whole)]
            recorded_s, *times_s = best_times_s([as_recorded.copy, *runs], options.repeats)
        ours, *peers = (
            Pace(count, (whole_s - head_s) / more, whole_s)
            for count, (head_s, whole_s) in zip(channels, np.reshape(times_s, (-1, 2)), strict=True)
        )
        rows += [
            [name, "Surefix", *_pace_cells(ours), "", ""],
            ["", "Surefix, from the files as recorded", "", "", f"{recorded_s:.2f}", "", ""],
        ]
        for (program, slots), peer in zip(builds, peers, strict=True):
            label = f"{shutil.which(program)}, {slots}"
            rows.append(["", label, *_pace_cells(peer), *_ratio_cells(ours, peer)])
        holds &= ours.epoch_s <= EPOCH_BAR * peers[0].epoch_s
        holds &= max(ours.process_s, recorded_s) <= PROCESS_BAR * peers[0].process_s
    times = "One more epoch (ms)", "Whole process (s)"
    ratios = "Surefix over it, epoch", "Surefix over it, process"
    print_table(["Case", "Program", "Phase channels", *times, *ratios], rows)
    return holds


def _pace_cells(pace):
    return str(pace.channels), f"{1e3 * pace.epoch_s:.1f}", f"{pace.process_s:.2f}"


def _ratio_cells(ours, theirs):
    return f"{ours.epoch_s / theirs.epoch_s:.2f}", f"{ours.process_s / theirs.process_s:.2f}"


def hours(options):
    flat = [_stays_flat(kind, options) for kind in options.kinds]
    return all(flat)


def _stays_flat(kind, options):
    simulated, arguments = KINDS[kind]
    scenario = Scenario(interval_s=options.interval, track=HarbourTrack(), **simulated)
    command = [SUREFIX, "solve", "rover.rtcm3", "--date", "2025-06-03", *arguments.split()]
    rows, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        write_files(scenario, HEAD_EPOCHS * options.interval, Path(folder))
        run(*command, cwd=folder)
        head_s = usage(command, options.repeats, folder).cpu_s
        for length_h in sorted(options.hours):
            write_files(scenario, 3600 * length_h, Path(folder))
            used, count = usage(command, 1, folder), round(3600 * length_h / options.interval)
            epoch_ms = 1e3 * (used.cpu_s - head_s) / (count - HEAD_EPOCHS)
            costs.append((epoch_ms, used.peak_mb))
            figures = f"{used.cpu_s:.1f}", f"{epoch_ms:.1f}", f"{used.peak_mb:.0f}"
            rows.append([kind, f"{length_h:g}", str(count), *figures])
    print_table(["", "Hours", "Epochs", "Time (s)", "One more epoch (ms)", "Memory (MB)"], rows)
    return all(last <= GROWTH_BAR * first for first, last in zip(costs[0], costs[-1], strict=True))


def start_up(options):
    def once():
        began_s = time.perf_counter()
        run(SUREFIX, "--help")
        return time.perf_counter() - began_s

    best_s = min(once() for _ in range(options.repeats))
    print(f"`surefix --help` takes {best_s:.2f} s.\n")
    return best_s < HELP_BAR_S


PARTS = {"epochs": epochs, "hours": hours, "help": start_up}


def executable(path):
    if not shutil.which(path):
        raise argparse.ArgumentTypeError(f"{path} is not a program that can be run")
    return path


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default all three")
    parser.add_argument("--cases", nargs="+", choices=TIMED_CASES, default=TIMED_CASES)
    parser.add_argument("--rnx2rtkp", action="append", type=executable, default=[], metavar="PATH")
    parser.add_argument("--bands", default=RTKLIB_EX_BANDS, help="their `pos1-frequency`")
    parser.add_argument("--repeats", type=int, default=5, help="the hours are run once each")
    parser.add_argument("--hours", nargs="+", type=float, default=[1, 3, 10])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--interval", type=float, default=5, help="simulated, in seconds")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {min(unknown)}: choose from {', '.join(PARTS)}")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # the programs inherit it
    missed = [name for name in options.parts or PARTS if not PARTS[name](options)]
    print(f"Missed: {', '.join(missed)}" if missed else "All bars hold")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
