"""MSM decoding against pyrtcm, on the same frames in the same process.

    python benchmarks/msm_decoding.py [FILE ...]

Ours is the whole way from bytes to dated epochs, fed one frame at a time as on a live port.
pyrtcm only parses each frame into fields. Times are processor time, the best of three runs.
"""

import sys
import time
from pathlib import Path

from pyrtcm import RTCMReader

from surefix.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES, message_number
from surefix.formats.rtcm3.msm import SYSTEM_OF
from surefix.formats.stream.decoder import StreamDecoder
from surefix.formats.stream.framing import Framer
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.time import GpsTime

STROMLO = Path(__file__).resolve().parents[2] / "shared/data/stromlo"
FRAMES = 1500
BAR = 20


def best_seconds(work):
    def once():
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(3))


def count_epochs(frames):
    decoder = StreamDecoder(GpsTime.from_calendar(2018, 7, 14))
    return sum(isinstance(event, ObservationEpoch) for f in frames for event in decoder.feed(f))


def compare(path):
    frames = [
        frame
        for kind, frame in Framer().feed(path.read_bytes())
        if kind == "rtcm3" and message_number(frame[HEADER_BYTES:-CRC_BYTES]) in SYSTEM_OF
    ][:FRAMES]
    epochs = count_epochs(frames)  # this run also loads the compiled code
    if not epochs:
        sys.exit(f"{path} holds no MSM epochs")
    ours_ms = 1000 * best_seconds(lambda: count_epochs(frames)) / epochs
    theirs_ms = 1000 * best_seconds(lambda: [RTCMReader.parse(f) for f in frames]) / epochs
    print(
        f"{path.name}: {ours_ms:.3f} ms an epoch, pyrtcm {theirs_ms:.2f} ms: "
        f"{theirs_ms / ours_ms:.0f} times as fast (bar: {BAR})"
    )
    return theirs_ms / ours_ms


if __name__ == "__main__":
    paths = [Path(name) for name in sys.argv[1:]] or [
        STROMLO / "str1.rtcm3",
        STROMLO / "str2.rtcm3",
    ]
    sys.exit(min(map(compare, paths)) < BAR)
