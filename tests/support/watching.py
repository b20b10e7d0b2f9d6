"""A recorded station under the engine and the monitor, with its antenna moved at will."""

from dataclasses import replace

import numpy as np

from surefix.engine.engine import Engine
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import SAT_LIMIT
from surefix.measurement.range_model import RangeModel, Site
from surefix.monitor.station import MonitorSettings, StationMonitor


def moved(epoch, model, marker_m, enu_m):
    """The epoch as an antenna `enu_m` away from its real place would have observed it."""
    selection = model.select(epoch.time, epoch.sat)
    sky = model.reduce(epoch, selection, Site(marker_m), ionosphere=False, tides=False)
    nearer_m = np.zeros(SAT_LIMIT)
    nearer_m[sky.sats] = sky.direction @ np.dot(enu_m, enu_axes(marker_m))
    carriers_hz = epoch.carrier_hz.copy()
    kept = np.isin(epoch.sat * 1000 + epoch.signal, sky.sat * 1000 + sky.signal)
    carriers_hz[kept] = sky.carrier_hz
    return replace(
        epoch,
        code_m=epoch.code_m - nearer_m[epoch.sat],
        phase_cycles=epoch.phase_cycles - nearer_m[epoch.sat] * carriers_hz / 299_792_458,
    )


def watched(recording, settings, known_ecef_m, step_at_s=np.inf, step_enu_m=(0, 0, 0)):
    """Yields the seconds elapsed and the monitor's report, for each epoch."""
    engine = Engine(settings, recording.navigation, antennas=recording.antennas)
    monitor = StationMonitor("mole", MonitorSettings(known_ecef_m))
    model, first = RangeModel(recording.navigation), None
    engine.describe_base(recording.base)
    news = [recording.rover]
    for step in recording.steps():
        for info in [*news, *step.rover_news]:
            engine.describe_rover(info)
            monitor.describe(info)
        for info in step.base_news:
            engine.describe_base(info)
        epoch, news, first = step.rover, [], first or step.rover.time
        if epoch.time - first >= step_at_s:
            epoch = moved(epoch, model, np.array(known_ecef_m), step_enu_m)
        yield epoch.time - first, monitor.update(epoch, engine.process(epoch, step.base))
