"""Debian's RTKLIB on a recorded case, as separate programs: `convbin`, then `rnx2rtkp`.

It runs forward, with its own noise model, on every system and band. Where a trial of a few other
options served it better on a case, `BY_CASE` gives it those. Surefix gets no such help.
"""

import gzip
from dataclasses import dataclass
from pathlib import Path

import hatanaka

from benchmarks.cases import run, score
from surefix.formats.rtcm3.frames import HEADER_BYTES
from surefix.formats.stream.framing import Framer

SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
BEIDOU_MSM = range(1121, 1128)
GALILEO_FNAV = 1045
WEEK_MS = 604_800_000


def navsys(letters):
    return sum(SYSTEM_BITS[letter] for letter in letters)


COMMON = {
    "pos1-soltype": "forward",
    "pos1-frequency": "l1+2+3+4+5",
    "pos1-navsys": navsys("GRECJ"),
    "pos1-elmask": 15,
    "pos1-ionoopt": "brdc",
    "pos1-tropopt": "saas",
    "out-solformat": "xyz",
    "out-timeform": "tow",
}
BY_MODE = {
    "spp": {"pos1-posmode": "single", "pos1-posopt5": "on"},  # fault exclusion
    "dgnss": {"pos1-posmode": "dgps"},
    "rtk": {"pos1-posmode": "kinematic", "pos2-armode": "continuous", "pos2-gloarmode": "off"},
    "ppp": {
        "pos1-posmode": "ppp-kine",
        "pos1-frequency": "l1+2",
        "pos1-sateph": "precise",
        "pos1-ionoopt": "dual-freq",
        "pos1-tropopt": "est-ztd",
        "pos1-tidecorr": "on",
        "pos1-posopt1": "on",  # satellite antennas
        "pos1-posopt2": "on",  # receiver antenna
        "pos1-posopt3": "on",  # phase wind-up
        "pos1-posopt4": "on",  # leave out eclipsed satellites
        "pos2-armode": "off",
    },
}
_HOLD = {"pos1-frequency": "l1+2+3", "pos2-armode": "fix-and-hold"}
_IONOSPHERE = {"pos1-ionoopt": "est-stec"}
_LONG = {"pos1-frequency": "l1+2", "pos1-tropopt": "est-ztd", "pos1-tidecorr": "on"}
BY_CASE = {
    "kamakura-rtk": _HOLD | {"pos1-elmask": 25},  # low satellites keep it from fixing
    "pasaia-rtk": _HOLD | _IONOSPHERE | {"pos1-navsys": navsys("GE")},
    "catalonia-rtk": _LONG | _IONOSPHERE,
    "esbjerg-spp": {"pos1-navsys": navsys("GECJ")},
    "esbjerg-ppp": {"pos1-navsys": navsys("GE"), "pos1-elmask": 10},
}
NOT_SET_UP = ("galway-rtk", "galway-rawx-rtk", "delft-rtk", "chichijima-ppp")
"""No options have been chosen in its favour for these, so a comparison would not be fair."""


@dataclass(frozen=True)
class Job:
    folder: Path
    files: list[Path]
    options: dict
    program: str = "rnx2rtkp"

    @property
    def output(self):
        return self.folder / "rtklib.pos"

    def command(self, changes=None):
        path = self.folder / "rtklib.conf"
        options = self.options | (changes or {})
        path.write_text("".join(f"{key}={value}\n" for key, value in options.items()))
        return [self.program, "-k", path, "-o", self.output, *self.files]

    def solve(self, changes=None):
        run(*self.command(changes))
        return score.read_fixes(self.output)


def prepare(case, folder):
    """Write the case's files as plain RINEX and products, under the endings RTKLIB goes by."""
    given = case.inputs
    receivers = {"rover": given.rover} | ({"base": given.base} if given.base else {})
    for role, path in receivers.items():
        if path.suffix == ".rtcm3":
            _convert(path, given.date, folder / role)
        else:
            (folder / f"{role}.obs").write_bytes(hatanaka.decompress(path))
    for ending in ("nav", "sp3", "clk"):
        for number, path in enumerate(getattr(given, ending)):
            (folder / f"{number}.{ending}").write_bytes(_plain(path))
    files = [folder / f"{role}.obs" for role in receivers]
    files += [path for end in ("nav", "sp3", "clk") for path in sorted(folder.glob(f"*.{end}"))]
    options = COMMON | BY_MODE[given.mode] | _antennas(given.antex, folder)
    if given.base:
        place = given.base_ecef or _header_position(folder / "base.obs")
        options |= {"ant2-postype": "xyz"} | {f"ant2-pos{n}": x for n, x in enumerate(place, 1)}
    return Job(folder, files, options | BY_CASE.get(case.name, {}))


def _plain(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def _convert(path, date, stem):
    frames = (frame for kind, frame in Framer().feed(path.read_bytes()) if kind == "rtcm3")
    stream = stem.with_suffix(".rtcm3")
    stream.write_bytes(b"".join(frame for frame in frames if not _trips_rtklib(frame)))
    start = "-tr", date.replace("-", "/"), "12:00:00"
    outputs = "-o", stem.with_suffix(".obs"), "-n", stem.with_suffix(".nav")
    run("convbin", "-r", "rtcm3", "-od", "-os", *start, *outputs, stream)


def _trips_rtklib(frame):
    """Two kinds of frame in the Stromlo streams.

    After a BeiDou time that is written as a negative number, convbin jumps 14 weeks. Given
    Galileo's F/NAV ephemerides beside its I/NAV ones, rnx2rtkp uses no Galileo at all.
    """
    head = int.from_bytes(frame[HEADER_BYTES : HEADER_BYTES + 7])  # number, station, time, 2 more
    number, time_ms = head >> 44, (head >> 2) % 2**30
    return number == GALILEO_FNAV or (number in BEIDOU_MSM and time_ms >= WEEK_MS)


def _antennas(paths, folder):
    """The type and height of each antenna come from the header, and one ANTEX file serves all."""
    if not paths:
        return {}
    end = "END OF HEADER"
    first, *others = (path.read_text("latin-1") for path in paths)
    joined = folder / "antennas.atx"
    bodies = (text.partition(end)[2].partition("\n")[2] for text in others)
    joined.write_text(first + "".join(bodies), "latin-1")
    files = {"file-satantfile": joined, "file-rcvantfile": joined}
    return files | {"ant1-anttype": "*", "ant2-anttype": "*", "pos1-posopt2": "on"}


def _header_position(path):
    with path.open() as lines:
        return next(line for line in lines if "APPROX POSITION XYZ" in line).split()[:3]
