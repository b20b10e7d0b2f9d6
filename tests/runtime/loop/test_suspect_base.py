"""The running service on recordings of bases that mislead."""

import asyncio
import math
from functools import partial

from tests.support import stromlo
from tests.support.service import eventually, service, write_config

MARKER_M = [-4467073.3084, 2683011.2736, -3667007.4174]
LAST_UTC = "2018-07-14T23:50:39"


def test_a_misleading_base_gives_no_wrong_safe_position(tmp_path, data):
    def station(name, **settings):
        files = {"rover": "rover", "base": f"base-{name}"}
        sources = {key: f"file://{data}/faults/{file}.rtcm3?speed=4" for key, file in files.items()}
        orbits = [f"file://{data}/faults/nav.rtcm3"]
        return {"id": name, **sources, "ephemerides": orbits, "date": stromlo.DATE, **settings}

    stations = [
        station("moves"),
        station("staggered"),
        station("height-late", base_ecef_m=MARKER_M),
    ]

    async def solve_all():
        async with service(write_config(tmp_path / "surefix.toml", stations)) as running:

            async def history(name):
                rows = (await running.get(f"/stations/{name}/history") or {}).get("items", [])
                return rows if rows and rows[-1]["time_utc"] >= LAST_UTC else None

            return [await eventually(partial(history, each["id"])) for each in stations]

    moves, staggered, height_late = asyncio.run(solve_all())
    for row in moves + staggered + height_late:
        error_m = math.dist([row[f"{axis}_m"] for axis in "xyz"], stromlo.TRUTH_ECEF_M)
        assert row["state"] != "safe" or row["fix"] == "single" or error_m < 0.2
    assert "single" in {row["fix"] for row in moves}
    assert height_late[0]["state"] == "caution"
    for rows in (moves, staggered, height_late):
        assert (rows[-1]["fix"], rows[-1]["state"]) == ("fixed", "safe")
    assert staggered[-1]["satellites"] == moves[-1]["satellites"]
