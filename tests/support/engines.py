"""The engine on simulated and recorded epochs, with each position's error beside it."""

import datetime
import functools
import tomllib
from dataclasses import dataclass, replace

import numpy as np

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import sat_id, signal_id
from surefix.gnss.orbits.navigation import Navigation
from surefix.recordings.recording import Inputs, load
from tests.support.needs import shared_path


@dataclass
class Run:
    engine: Engine
    records: list
    truths_m: list
    injected: list

    @property
    def errors_m(self):
        """East, north and up."""
        pairs = zip(self.records, self.truths_m, strict=True)
        return np.array([enu_axes(at) @ (r["position"]["ecef_m"] - at) for r, at in pairs])

    @property
    def horizontal_m(self):
        return np.hypot(*self.errors_m.T[:2])

    @property
    def sigmas_m(self):
        return np.sqrt([np.diag(r["precision"]["cov_enu_m2"]) for r in self.records])

    @property
    def inside95(self):
        errors = self.errors_m[:, :2]
        weights = np.linalg.inv(
            [np.array(r["precision"]["cov_enu_m2"])[:2, :2] for r in self.records]
        )
        return np.einsum("ki,kij,kj->k", errors, weights, errors) <= 5.991

    @property
    def fixes(self):
        return [record["fix"] for record in self.records]

    @property
    def misleading(self):
        """The number of epochs with an error beyond a protection level."""
        levels = [
            [r["integrity"][name] or np.inf for name in ("hpl_m", "vpl_m")] for r in self.records
        ]
        errors = np.column_stack([self.horizontal_m, np.abs(self.errors_m[:, 2])])
        return int(np.any(errors > levels, axis=1).sum())

    def found(self, *kinds):
        """Each adaptation of these kinds as (epoch, satellite, signal, kind)."""
        return [
            (at, found["sat"], found["signal"], found["kind"])
            for at, record in enumerate(self.records)
            for found in record["adaptations"]
            if found["kind"] in kinds
        ]

    def noticed(self, code):
        return [
            at for at, r in enumerate(self.records) if code in [n["code"] for n in r["notices"]]
        ]


def simulate(scenario, duration_s, meddle=None, noise=None, **settings):
    """`meddle(engine, step)` may return another rover epoch and base epoch."""
    navigation = Navigation()
    engine = Engine(Settings(**settings), navigation, noise=noise)
    engine.describe_rover(scenario.station("rover"))
    engine.describe_base(scenario.station("base"))
    run, base = Run(engine, [], [], []), None
    for step in scenario.steps(duration_s):
        for event in step.navigation:
            navigation.add(event)
        base = step.base or base
        run.injected += step.injected
        epochs = (meddle and meddle(engine, step)) or (step.rover, base)
        if epochs[0]:
            run.records.append(engine.process(*epochs))
            run.truths_m.append(step.truth.ecef_m)
    return run


@functools.cache
def recorded(name):
    data = shared_path("data")
    case = tomllib.loads((data / "cases.toml").read_text())[name]
    rover, *options = case["args"].split(" --")
    given = [option.split() for option in options]
    base, nav = ([data / words[1] for words in given if words[0] == key] for key in ("base", "nav"))
    base_ecef_m = next((tuple(map(float, w[1:])) for w in given if w[0] == "base-ecef"), None)
    date = next((datetime.date.fromisoformat(w[1]) for w in given if w[0] == "date"), None)
    inputs = Inputs(data / rover, base[0] if base else None, tuple(nav), date=date)
    return load(inputs, lambda _: None), base_ecef_m, np.array(case.get("truth_ecef_m"))


def replay(name, epochs, edit=lambda at, epoch: epoch, **settings):
    """The first epochs of a case with a resting rover, each passed through `edit`."""
    recording, base_ecef_m, truth_m = recorded(name)
    engine = Engine(Settings(base_ecef_m=base_ecef_m, **settings), recording.navigation)
    engine.describe_rover(recording.rover)
    engine.describe_base(recording.base)
    steps = zip(range(epochs), recording.steps(), strict=False)
    records = [engine.process(edit(at, step.rover), step.base) for at, step in steps]
    return Run(engine, records, [truth_m] * len(records), [])


def biased(epoch, sat, signal=None, code_m=0.0, phase_m=0.0, cycles=0.0):
    rows = (epoch.sat == sat_id(sat)) & (signal is None or epoch.signal == signal_id(signal))
    assert rows.any()
    cycles = np.where(rows, cycles + phase_m * epoch.carrier_hz / 299_792_458.0, 0.0)
    return replace(
        epoch, code_m=epoch.code_m + rows * code_m, phase_cycles=epoch.phase_cycles + cycles
    )
