"""Esbjerg's day with its products, read once for each test process."""

from functools import cache

import numpy as np

from surefix.measurement.range_model import Site
from surefix.recordings.recording import Inputs, load
from tests.support.needs import shared_path

TRUTH_M = np.array([3582104.7678, 532590.1779, 5232755.1405])
SITE = Site(TRUTH_M, (0.0, 0.0, 0.216), "ASH701945E_M    SCIS")


@cache
def recording():
    data = shared_path("data")

    def files(pattern):
        return tuple(sorted(data.glob(pattern)))

    inputs = Inputs(
        rover=files("esbjerg/*MO.crx.gz")[0],
        nav=files("esbjerg/*MN.rnx.gz"),
        sp3=files("esbjerg/*SP3.gz"),
        clk=files("esbjerg/*CLK.gz"),
        antex=files("antennas/*.atx"),
    )
    return load(inputs, print)


@cache
def steps():
    return list(recording().steps())
