"""The displacement tests, on made-up solutions whose errors are known."""

import math
import pickle

import numpy as np
import pytest

from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.monitor.channel_errors import channel_errors
from surefix.monitor.coordinates import Offset
from surefix.monitor.displacement import Positions
from surefix.monitor.station import MonitorSettings, StationMonitor
from tests.support.bridge import START, vessel_record

MARKER_M = np.array(vessel_record()["position"]["ecef_m"])
AXES = enu_axes(MARKER_M)
SIGMA_M = np.array([0.002, 0.002, 0.004])


def ecef(enu_m):
    return tuple((MARKER_M + np.dot(enu_m, AXES)).tolist())


class Station:
    """Solutions every 5 s, with white noise that their covariance states truly."""

    def __init__(self, antenna_sigma_m=0.0, **settings):
        self.antenna_sigma_m = antenna_sigma_m
        self.monitor = StationMonitor("mole", MonitorSettings(**settings))
        self.second = 0
        self.random = np.random.default_rng(4)

    def stay(self, seconds, enu_m=(0, 0, 0), fix="fixed", scale=1.0):
        """The conditions at each epoch."""
        conditions = []
        for _ in range(seconds // 5):
            self.second += 5
            record = vessel_record(self.second, fix=fix)
            record["position"]["ecef_m"] = ecef(enu_m + self.random.normal(0, scale * SIGMA_M))
            record["precision"]["cov_enu_m2"] = np.diag(scale * SIGMA_M) ** 2
            record["precision"]["cov_enu_m2"][2, 2] += self.antenna_sigma_m**2
            record["corrections"]["antenna_sigma_m"] = self.antenna_sigma_m
            whole, real = np.zeros(0, int), np.zeros(0)
            epoch = ObservationEpoch(
                START + self.second, whole, whole, *[real] * 5, whole, real > 0
            )
            self.report = self.monitor.update(epoch, record)
            conditions.append(self.report["conditions"])
        return conditions


def test_a_move_is_raised_held_through_a_float_spell_and_cleared_by_the_return():
    station = Station(known_ecef_m=ecef([0, 0, 0]))
    assert not any(station.stay(120))
    assert station.stay(40, [0.03, 0, 0])[-1] == ["station_moved"]
    assert all(station.stay(60, [0.03, 0, 0]))
    assert station.report["displacement"]["enu_m"] == pytest.approx([0.03, 0, 0], abs=0.004)
    assert (
        "from its configured coordinates (east +0.0" in station.monitor.conditions["station_moved"]
    )
    assert all(station.stay(120, [0.03, 0, 0], "float", scale=50))
    assert station.report["displacement"]["passed"]
    assert station.stay(60)[-1] == []


def test_nothing_is_declared_well_before_it_is_tested():
    station = Station(known_ecef_m=ecef([0, 0, 0]))
    station.stay(25)
    assert "station_moved" not in station.monitor.conditions
    station.stay(10)
    assert station.monitor.conditions["station_moved"] is None


def test_a_few_wrong_epochs_raise_nothing():
    station = Station(known_ecef_m=ecef([0, 0, 0]))
    assert not any(station.stay(10, [0.5, 0, 0]) + station.stay(90) + station.stay(25, [0.5, 0, 0]))


def test_a_step_hidden_by_the_coordinates_uncertainty_shows_against_the_past():
    station = Station(known_ecef_m=ecef([0, 0, -0.03]), known_sigma_m=(0.02, 0.05))
    assert not any(station.stay(400))
    assert station.stay(60, [0, 0, 0.03])[-1] == ["station_moved"]
    assert (station.report["displacement"]["passed"], station.report["step"]["passed"]) == (
        True,
        False,
    )
    assert all(station.stay(1200, [0, 0, 0.03]))
    assert station.stay(60)[-1] == []


def test_the_constant_error_of_uncalibrated_antennas_hides_no_step():
    station = Station(antenna_sigma_m=0.02, known_ecef_m=ecef([0, 0, 0]))
    assert not any(station.stay(200, [0, 0, -0.02]))
    assert station.report["displacement"]["sigma_enu_m"][2] > 0.02
    assert station.stay(60, [0, 0, 0.01])[-1] == ["station_moved"]


def test_wrong_broadcast_coordinates_are_not_a_move():
    for known in ({}, {"known_ecef_m": ecef([0, 0, 0])}):
        station = Station(**known)
        station.monitor.describe(StationInfo(arp_ecef_m=ecef([10, 0, 0])))
        assert station.stay(100)[-1] == ["station_coordinates"]
        assert station.report["broadcast"]["offset_m"] == pytest.approx(10, abs=0.01)
        station.monitor.describe(StationInfo(arp_ecef_m=ecef([0, 0, 0])))
        assert not any(station.stay(100))


def test_confirmed_broadcast_coordinates_hold_the_station_until_they_are_renewed():
    station = Station()
    height = StationInfo(arp_ecef_m=ecef([0, 0, 1.5]), antenna_offset_enu_m=(0, 0, 1.5))
    station.monitor.describe(height)
    assert not any(station.stay(60))
    assert station.report["reference"]["ecef_m"] == pytest.approx(MARKER_M, abs=1e-4)
    station.monitor = pickle.loads(pickle.dumps(station.monitor))
    assert station.stay(60, [0, 0.1, 0])[-1] == ["station_moved"]
    station.monitor.describe(StationInfo(arp_ecef_m=ecef([0, 0.1, 1.5])))
    assert not any(station.stay(200, [0, 0.1, 0]))


def test_a_files_header_is_not_held_against_configured_coordinates():
    station = Station(known_ecef_m=ecef([0, 0, 0]))
    station.monitor.describe(StationInfo(marker_ecef_m=ecef([2, 0, 0])))
    assert not any(station.stay(60))
    assert station.report["broadcast"] is None


def test_an_antenna_height_that_comes_late_is_no_step():
    station = Station()
    station.monitor.describe(StationInfo(arp_ecef_m=(0.0, 0.0, 0.0)))
    station.stay(200, [0, 0, 1.5])
    assert station.report["reference"] is None
    station.monitor.describe(StationInfo(antenna_offset_enu_m=(0, 0, 1.5)))
    assert not any(station.stay(200))


@pytest.mark.parametrize("correlation_time_s", [0.1, 100, 1000, 20_000])
def test_both_error_bars_hold_at_any_correlation_time(correlation_time_s):
    """Each statistic has three degrees of freedom, so its mean should be at most 3."""
    random, statistics = np.random.default_rng(2), []
    times_s = [*range(0, 300, 30), 2000, 2030, 2060]
    for _ in range(150):
        positions, error, seen = Positions(), random.normal(size=3), {}
        for time_s, step_s in zip(times_s, np.diff(times_s, prepend=0), strict=True):
            keep = math.exp(-step_s / correlation_time_s)
            error = keep * error + math.sqrt(1 - keep**2) * random.normal(size=3)
            seen[time_s] = positions.add(time_s, "fixed", Offset(error, np.eye(3)), learn=True)
        offsets = (seen[270].position, seen[270].step, seen[2060].step)
        statistics.append([each.is_zero(0.01).statistic for each in offsets])
    position, step, step_after_a_gap = np.mean(statistics, axis=0)
    assert max(step, step_after_a_gap) < 3.0
    assert position < 3.5
    assert correlation_time_s < 20_000 or position > 2.5


def test_channel_errors_undo_what_the_position_absorbed():
    record = vessel_record()
    gps = [each for each in record["satellites"] if each["sat"][0] == "G" and each["used"]]
    azimuth, elevation = np.radians([[s["azimuth_deg"], s["elevation_deg"]] for s in gps]).T
    level = np.cos(elevation)
    design = np.column_stack(
        [-level * np.sin(azimuth), -level * np.cos(azimuth), -np.sin(elevation), np.ones(4)]
    )
    solution = np.linalg.solve(design, [7.0, 7.0, 9.0, 7.0])  # a clock, and 2 m on G13
    record["channels"] = [row | {"residual_m": 0.0} for row in record["channels"][:4]]
    record["channels"].append(record["channels"][0] | {"signal": "5Q"})  # nothing checks it
    errors = channel_errors(record, solution[:3])
    assert [row["error_m"] for row in errors] == pytest.approx(
        [-2 / 3, -2 / 3, 2, -2 / 3], abs=1e-5
    )
    assert errors[0]["sigma_m"] == pytest.approx(0.4 * math.sqrt(4 / 3), abs=1e-5)  # (A.8)
