"""The engine on a simulated vessel with two antennas."""

import math

import numpy as np

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.gnss.orbits.navigation import Navigation
from surefix_sim import HarbourTrack, Scenario

ROUGH = HarbourTrack(heave_m=0.3, roll_deg=8.0, pitch_deg=2.0)


def vessel(**changes):
    return Scenario(**{"systems": "GE", "track": ROUGH, "second_antenna_m": (4, 0, 0)} | changes)


def sail(scenario, duration_s, **settings):
    """Each epoch's record, and the truth at the rover's antenna."""
    navigation = Navigation()
    engine = Engine(Settings(**{"mode": "spp"} | settings), navigation, second_antenna=True)
    engine.describe_base(scenario.station("base"))
    records, truths = [], []
    for step in scenario.steps(duration_s):
        for event in step.navigation:
            navigation.add(event)
        engine.second_antenna.hear([], step.epochs.get("second"))
        records.append(engine.process(step.rover, step.base))
        truths.append(step.truth)
    return records, truths


def attitudes(records, name):
    return np.array([record["attitude"][name] for record in records], dtype=float)


def true_headings_deg(truths):
    return np.array([math.degrees(math.atan2(*truth.body_axes[0, :2])) for truth in truths])


def heading_errors_deg(records, truths):
    """NaN where there is no heading."""
    return (attitudes(records, "heading_deg") - true_headings_deg(truths) + 180) % 360 - 180


def spoofed(records):
    return [at for at, r in enumerate(records) if "spoofing" in [n["code"] for n in r["notices"]]]
