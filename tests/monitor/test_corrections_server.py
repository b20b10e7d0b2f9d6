from dataclasses import replace

import numpy as np
import pytest

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.formats.rtcm2 import Rtcm2Decoder
from surefix.gnss.events import RangeCorrections, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import sat_name
from surefix.gnss.orbits.navigation import Navigation
from surefix.measurement.range_model import RangeModel, Site
from surefix.monitor.corrections_server import CorrectionsServer
from surefix.recordings.recording import Inputs, load
from surefix_sim import Noise, Outlier, Scenario, Slip
from tests.support.bridge import vessel_record

SCOA_M = (4639940.4296, -136224.8116, 4359552.5028)
PASA_M = np.array([4644908.9870, -156644.9371, 4353623.1586])


class Served:
    """A simulated station's corrections as its users decode them, by epoch and satellite."""

    def __init__(self, duration_s, *, known_off_m=0.0, change=lambda record: None, **options):
        scenario = Scenario(**{"seed": 5, "systems": "GR", "track": None} | options)
        self.marker_m = np.array(scenario.marker_m("rover"))
        self.navigation, self.stations, self.epochs, self.sets = Navigation(), [], [], []
        self.faulty = []
        known_m = tuple(self.marker_m + known_off_m) if known_off_m else None
        server = CorrectionsServer(self.navigation, Settings(), station_id=7, known_ecef_m=known_m)
        server.describe(StationInfo(arp_ecef_m=tuple(self.marker_m)))
        decoder = Rtcm2Decoder(scenario.start)
        for step in scenario.steps(duration_s):
            for event in step.navigation:
                self.navigation.add(event)
            record = vessel_record()
            record["position"]["ecef_m"] = self.marker_m.tolist()
            change(record)
            events = decoder.feed(server.process(step.rover, record))
            self.stations += [event for event in events if isinstance(event, StationInfo)]
            self.sets.append([event for event in events if isinstance(event, RangeCorrections)])
            self.epochs.append(step.rover)
            self.faulty += [fault.sat for fault in step.injected]

    def unusable(self, index):
        return [sat_name(sat) for each in self.sets[index] for sat in each.sat[~each.usable]]


def test_corrected_code_is_the_range_with_no_model_applied():
    """What is left after smoothing is the raw code's own noise, which the UDRE bounds."""
    served = Served(120, code=Noise(0.3, white_share=1.0))
    model, left_m, sigmas_m = RangeModel(served.navigation), [], []
    for epoch, (gps, _) in zip(served.epochs[60:], served.sets[60:], strict=True):
        epoch = epoch.take(np.isin(epoch.sat, gps.sat) & (epoch.signal == 102))
        selection = model.select(epoch.time, epoch.sat)
        sky = model.reduce(epoch, selection, Site(served.marker_m), ionosphere=False, tides=False)
        assert sky.issue.tolist() == gps.issue.tolist()
        raw_m = sky.code_m + sky.troposphere_m + gps.correction_m
        left_m.append(raw_m - np.median(raw_m))
        sigmas_m.append(gps.sigma_m)
    assert np.ptp(gps.correction_m) > 5
    assert np.abs(np.mean(left_m, axis=0)).max() < 0.7
    assert (np.std(left_m, axis=0) < 1.3 * np.mean(sigmas_m, axis=0)).all()
    history_m = np.array([each[0].correction_m for each in served.sets[60:]])
    assert np.std(np.diff(history_m - history_m.mean(axis=1, keepdims=True), axis=0)) < 0.05
    assert len(served.stations) == 12
    assert served.stations[0].arp_ecef_m == pytest.approx(served.marker_m, abs=0.005)


def test_a_faulty_range_is_marked_for_as_long_as_it_lasts():
    served = Served(12, faults=[Outlier(4, sat=0, size_m=40, duration_s=4)])
    marked = [served.unusable(index) for index in range(12)]
    assert marked == [[]] * 4 + [served.faulty] * 4 + [[]] * 4


def test_a_slip_does_not_reach_the_corrections():
    clean, slipped = (Served(30, faults=faults) for faults in ([], [Slip(20, cycles=100)]))
    for before, after in zip(clean.sets[-1], slipped.sets[-1], strict=True):
        assert after.correction_m == pytest.approx(before.correction_m, abs=1.0)
        assert after.rate_m_s == pytest.approx(before.rate_m_s, abs=0.005)


def test_what_the_engine_distrusts_is_marked():
    first, second = map(sat_name, Served(1).sets[0][0].sat[:2])

    def blame(record):
        record["satellites"] = [{"sat": first, "quarantined": True}]
        record["adaptations"] = [{"sat": second, "signal": "1C", "kind": "outlier"}]

    assert Served(1, change=blame).unusable(0) == [first, second]


@pytest.mark.parametrize(
    "options",
    [{"known_off_m": 3.0}, {"change": lambda record: record["integrity"].update(model_error=True)}],
)
def test_a_station_in_doubt_withdraws_all(options):
    assert {each.usable.any() for each in Served(1, **options).sets[0]} == {False}


def test_at_most_one_set_a_second():
    assert sum(map(bool, Served(3, interval_s=0.2).sets)) == 3


def test_nothing_without_coordinates_or_orbits():
    epoch = next(iter(Scenario(seed=1).steps(1))).rover
    for known_m in (None, SCOA_M):
        server = CorrectionsServer(Navigation(), Settings(), known_ecef_m=known_m)
        assert server.process(epoch, vessel_record(fix="none")) == b""


def test_our_corrections_position_a_real_neighbour(data):
    folder = data / "pasaia"
    [rover], [base], [nav] = (list(folder.glob(f"{name}*")) for name in ("PASA", "SCOA", "BRDC"))
    recording = load(Inputs(rover, base, nav=(nav,)), warn=print)
    settings = Settings(mode="spp", systems="GR")
    station = Engine(settings, recording.navigation)
    server = CorrectionsServer(recording.navigation, settings, station_id=12, known_ecef_m=SCOA_M)
    vessel = Engine(replace(settings, mode="dgnss"), recording.navigation)
    station.describe_rover(recording.base)
    server.describe(recording.base)
    vessel.describe_rover(recording.rover)
    decoder, records = Rtcm2Decoder(), []
    for step in recording.steps():
        decoder.near = step.rover.time
        for event in decoder.feed(server.process(step.base, station.process(step.base, None))):
            if isinstance(event, RangeCorrections):
                vessel.add_corrections(event)
            else:
                vessel.describe_base(event)
        records.append(vessel.process(step.rover, None))
    assert {(each["fix"], each["corrections"]["station_id"]) for each in records} == {
        ("dgnss", "12")
    }
    alone = Engine(settings, recording.navigation)
    alone.describe_rover(recording.rover)
    unaided_m = horizontal_errors_m([alone.process(step.rover, None) for step in recording.steps()])
    errors_m = horizontal_errors_m(records)
    print(f"h95 {np.percentile(errors_m, 95):.2f} m, alone {np.percentile(unaided_m, 95):.2f} m")
    assert np.percentile(errors_m, 95) < min(1.2, 0.7 * np.percentile(unaided_m, 95))
    assert (errors_m < [each["integrity"]["hpl_m"] or np.inf for each in records]).all()


def horizontal_errors_m(records):
    errors_m = ([each["position"]["ecef_m"] for each in records] - PASA_M) @ enu_axes(PASA_M).T
    return np.hypot(*errors_m.T[:2])
