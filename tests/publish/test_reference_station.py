"""A watched station's outputs, from the service as a real process."""

import asyncio

import pytest

from surefix.formats.rtcm2 import Rtcm2Decoder
from surefix.gnss.events import RangeCorrections
from tests.support import stromlo
from tests.support.bridge import parsed
from tests.support.needs import free_port
from tests.support.service import eventually, service, site, write_config


async def test_nmea_corrections_and_monitor_of_a_real_station(tmp_path):
    nmea_port, rtcm2_port = free_port(), free_port()
    async with site() as place:
        station = await place.station(
            "mole",
            known_ecef_m=stromlo.TRUTH_ECEF_M,
            motion="static",
            crs="EPSG:32755",
            nmea=f"tcp-server://127.0.0.1:{nmea_port}",
            rtcm2=f"tcp-server://127.0.0.1:{rtcm2_port}",
            rtcm2_station_id=41,
        )
        async with service(write_config(tmp_path / "surefix.toml", [station])) as running:
            await running.solves("mole")
            bridge, to_bridge = await asyncio.open_connection("127.0.0.1", nmea_port)
            beacon, to_beacon = await asyncio.open_connection("127.0.0.1", rtcm2_port)
            decoder = Rtcm2Decoder()

            async def usable_corrections():
                events = decoder.feed(await beacon.read(100))
                return [e for e in events if isinstance(e, RangeCorrections) and e.usable.sum() > 5]

            async def fixed_gga():
                return [g for g in parsed(await bridge.readline()).get("GGA", []) if g.quality == 4]

            corrections = await eventually(usable_corrections)
            while not (ggas := await fixed_gga()):
                pass
            report = await running.get("/stations/mole/monitor")
            position = (await running.get("/stations/mole/position"))["position"]
            to_bridge.close()
            to_beacon.close()
    assert corrections[0].station_id == 41
    assert (ggas[0].lat, ggas[0].lon) == pytest.approx(
        (position["lat_deg"], position["lon_deg"]), abs=1e-6
    )
    assert position["projected"]["easting_m"] == pytest.approx(682_700, abs=500)
    assert (report["displacement"]["passed"], report["conditions"]) == (True, [])
