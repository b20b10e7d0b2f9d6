"""The processor time of reading files: `python -m benchmarks.reading`."""

import time
from pathlib import Path

from surefix.recordings.summary import summarise

DATA = Path(__file__).resolve().parents[2] / "shared/data"
FILES = {
    "RINEX 3, gzip, 57 satellites": "nagoya/rover.obs.gz",
    "RINEX 3, Hatanaka and gzip": "esbjerg/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
    "RINEX 2, gzip, GPS alone": "catalonia/bell0300.02o.gz",
    "UBX, 70 signals": "formats/ubx/gnss_1730.ubx",
    "CLK, gzip, a day at 30 s": "esbjerg/GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz",
}


def timed(path):
    start_s = time.process_time()
    summary = summarise(path)
    return time.process_time() - start_s, summary["epochs"] or summary["other"]["clock_epochs"]


if __name__ == "__main__":
    for about, name in FILES.items():
        best_s, epochs = min(timed(DATA / name) for _ in range(3))
        print(f"{about:<30} {best_s:5.2f} s  {1e3 * best_s / epochs:5.2f} ms an epoch")
