"""The demo's lines in the terminal: what the simulator does, and what the service makes of it."""

import json
from collections.abc import Mapping

import numpy as np

from surefix.gnss.time import GpsTime
from surefix.messages import PositionRecord
from surefix.publish.hub import Message
from surefix.status import Alarm, Event
from surefix_sim.faults import Role
from surefix_sim.scenario import Step
from surefix_sim.wording import describe

_POSITION_EVERY_S = 3.0
_TALLY_EVERY_S = 60.0
_IN_STEP_S = 2.0
_STEPS_KEPT = 120


class Narrator:
    def __init__(self, stations: Mapping[Role, str]) -> None:
        self._stations = stations
        self._steps: dict[str, Step] = {}
        self._now = GpsTime(0)
        self._solved = dict.fromkeys(stations.values(), GpsTime(-1))
        self._shown: tuple[GpsTime, str] = GpsTime(0), ""
        self._chance = 0

    def keeps_up(self) -> bool:
        """Whether every station's position is a fresh one."""
        return all(time.ns > 0 and self._now - time < _IN_STEP_S for time in self._solved.values())

    def see(self, step: Step) -> None:
        self._now, time_utc = step.time, step.time.iso_utc()
        self._steps[time_utc] = step
        if len(self._steps) > _STEPS_KEPT:
            del self._steps[next(iter(self._steps))]
        for injected in step.injected:
            _say(time_utc, self._stations[injected.fault.receiver], "injected", describe(injected))
        if self._chance and step.elapsed_s % _TALLY_EVERY_S == 0:
            text = f"{self._chance} other observations set aside; a test rejects 0.1% by chance"
            _say(time_utc, "", "noise", text)
            self._chance = 0

    def hear(self, message: Message) -> None:
        if message.kind == "position":
            self._position(json.loads(message.body))
        elif message.kind == "event":
            self._event(json.loads(message.body))
        elif message.kind == "alarm":
            alarm: Alarm = json.loads(message.body)
            text = f"{alarm['code']} {alarm['state']}: {alarm['message']}"
            _say(alarm["changed_utc"], alarm["station"], "ALARM", text)

    def _event(self, event: Event) -> None:
        step = self._steps.get(event["time_utc"])
        struck = {
            (self._stations[each.fault.receiver], each.sat, each.signal)
            for each in (step.injected if step else ())
        }
        if event["sat"] and (event["station"], event["sat"], event["signal"]) in struck:
            _say(event["time_utc"], event["station"], "caught", event["message"])
        elif event["code"] == "outlier":
            self._chance += 1
        else:
            _say(event["time_utc"], event["station"], "event", event["message"])

    def _position(self, record: PositionRecord) -> None:
        step, position = self._steps.get(record["time_utc"]), record["position"]
        if step is None or position is None:
            return
        self._solved[record["station"]] = step.time
        fix, integrity = record["fix"], record["integrity"]
        due = fix != self._shown[1] or step.time - self._shown[0] >= _POSITION_EVERY_S
        if record["station"] != self._stations["rover"] or not due:
            return
        self._shown = step.time, fix
        error_m = np.linalg.norm(position["ecef_m"] - step.truth.ecef_m)
        level = "unknown" if integrity["hpl_m"] is None else f"{integrity['hpl_m']:.3f} m"
        text = (
            f"{position['lat_deg']:.7f} {position['lon_deg']:.7f}  {integrity['state']}, "
            f"protection level {level}, true 3D error {error_m:.3f} m"
        )
        _say(record["time_utc"], record["station"], fix, text)


def _say(time_utc: str, station: str, label: str, text: str) -> None:
    print(f"{time_utc[11:19]}  {station:<8} {label:<9} {text}", flush=True)
