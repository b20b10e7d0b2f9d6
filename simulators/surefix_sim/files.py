"""A scenario as recordings, with its truth beside them."""

from contextlib import ExitStack
from pathlib import Path

from surefix_sim.rtcm import ReceiverStream, correction_frames
from surefix_sim.scenario import Scenario


def write_files(scenario: Scenario, duration_s: float, folder: Path, msm: int = 7) -> None:
    """`<role>.rtcm3` for each receiver, `truth.csv` for the rover, and `ssr.rtcm3` if precise."""
    folder.mkdir(parents=True, exist_ok=True)
    streams = {role: ReceiverStream(scenario, role, msm) for role in scenario.roles}
    with ExitStack() as stack:
        names = [*streams, *["ssr"] * scenario.precise]
        files = {name: stack.enter_context((folder / f"{name}.rtcm3").open("wb")) for name in names}
        truth = stack.enter_context((folder / "truth.csv").open("w"))
        truth.write("gps_week,gps_tow_s,x_m,y_m,z_m\n")
        for step in scenario.steps(duration_s):
            for role, stream in streams.items():
                files[role].write(stream.encode(step))
            if scenario.precise:
                files["ssr"].write(correction_frames(step))
            place = ",".join(f"{value_m:.4f}" for value_m in step.truth.ecef_m)
            truth.write(f"{step.time.week},{step.time.tow_s:.3f},{place}\n")
