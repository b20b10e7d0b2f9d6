"""What a station's configuration names is really connected to its engine."""

import asyncio
import json
import math

import pytest

from surefix.errors import InputError
from surefix.formats.nmea.sentence import sentence
from surefix.formats.rtcm3.encode import encode_ephemeris, encode_msm, encode_ssr
from surefix.gnss.events import Ephemeris, SsrClocks, SsrOrbits
from surefix.runtime.loop.service import running
from surefix.runtime.stored_noise import read_noise
from surefix_sim.scenario import Scenario
from tests.support import stromlo
from tests.support.needs import free_port
from tests.support.service import eventually, site, write_config
from tests.support.wires import serving

NAGOYA_BASE_M = [-3817681.1213, 3562839.4311, 3650159.1593]
NAGOYA_ROVER_M = [-3817681.3807, 3562839.9785, 3650158.3760]


class Published(list):
    def note(self, message):
        if message.kind != "solution":
            self.append((message.station, message.kind, json.loads(message.body)))

    def of(self, station, kind="position"):
        return [body for *about, body in self if about == [station, kind]]


def precise_station(folder):
    """Observations, ephemerides and state-space corrections, each in a file of its own."""
    sky = Scenario(systems="GE", precise=True)
    files = {"rover": b"", "ephemerides": b"", "ssr": b""}
    for step in sky.steps(10):
        files["rover"] += encode_msm(step.rover)
        for event in step.navigation:
            if isinstance(event, Ephemeris):
                files["ephemerides"] += encode_ephemeris(event)
            elif isinstance(event, SsrOrbits | SsrClocks):
                files["ssr"] += encode_ssr(event)
    for key, content in files.items():
        (folder / key).write_bytes(content)
    sources = {key: f"file://{folder / key}?speed=5" for key in files}
    return {"id": "ppp", "date": sky.start.iso_utc()[:10], **sources}


async def test_files_replay_without_loss_and_their_end_is_an_alarm(tmp_path, data):
    nagoya = {
        "id": "nagoya",
        "rover": f"file://{data}/nagoya/rover.obs.gz?speed=max",
        "base": f"file://{data}/nagoya/base.obs.gz",
        "nav": [data / "nagoya/base.nav"],
        "base_ecef_m": NAGOYA_BASE_M,
        "systems": "G",
        "crs": "EPSG:32653",
    }
    stations, published = [nagoya, precise_station(tmp_path)], Published()
    async with running(write_config(tmp_path / "s.toml", stations, service={"workers": 1})) as live:
        live.hub.listen(published.note)
        await eventually(lambda: len(published.of("ppp")) == 10)
        [alarm] = await eventually(lambda: published.of("nagoya", "alarm"))
    assert alarm["code"] == "no_data" and "the file has ended" in alarm["message"]
    assert len(published.of("nagoya")) == 301
    last = published.of("nagoya")[-1]["position"]
    assert math.dist(last["ecef_m"], NAGOYA_ROVER_M) < 0.02 and last["projected"]["easting_m"]
    assert published.of("ppp")[-1]["fix"] == "ppp"


async def test_corrections_gga_and_a_bridge_s_acknowledgement(tmp_path):
    nmea_port, rtcm2_port, uploads = free_port(), free_port(), []

    async def caster(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"ICY 200 OK\r\n")
        uploads.append(await reader.readline())

    async with site() as place, serving(caster) as caster_port:
        vessel = await place.station(
            "vessel",
            mode="dgnss",
            base=f"tcp://127.0.0.1:{rtcm2_port}",
            ephemerides=[f"ntrip://127.0.0.1:{caster_port}/NEAR?version=1"],
            alert_limit_m=0.01,
            nmea=[f"tcp-server://127.0.0.1:{nmea_port}"],
        )
        shore = {"id": "shore", "rover": place.base, "date": stromlo.DATE, "monitor": True}
        shore["rtcm2"] = f"tcp-server://127.0.0.1:{rtcm2_port}"
        config = write_config(tmp_path / "s.toml", [shore, vessel], service={"workers": 1})
        published = Published()
        async with running(config) as live:
            live.hub.listen(published.note)
            [corrected, *_] = await eventually(
                lambda: [each for each in published.of("vessel") if each["fix"] == "dgnss"]
            )
            assert stromlo.error_m(corrected) < 3
            assert published.of("shore", "monitor")[-1]["reference"]["source"] == "broadcast"
            assert b",3518.9" in (await eventually(lambda: uploads))[-1]

            def limit_alarms():
                return [
                    a for a in published.of("vessel", "alarm") if a["code"] == "protection_level"
                ]

            await eventually(limit_alarms)
            _, writer = await asyncio.open_connection("127.0.0.1", nmea_port)
            writer.write(sentence("CAACN", "034630.00,SFX,10005,1,A,C"))
            await eventually(lambda: limit_alarms()[-1]["acknowledged_by"] == "nmea:127.0.0.1")
            writer.close()


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (b"{", "not a noise model"),
        (b'{"version": 1}', "mode: Field required"),
        (b'{"version":9,"mode":"","weighting":"","elevations_deg":[],"signals":[]}', "version 9"),
    ],
)
def test_a_bad_noise_profile_is_refused(body, complaint):
    with pytest.raises(InputError, match=complaint):
        read_noise(body)
