"""SBF from a socket, through the running service."""

from surefix_sim.outlets import Feed, tcp_server
from tests.support.sbf import MEAS3, NOON, block, first_signal, log, meas_epoch
from tests.support.service import eventually, service, write_config


async def test_a_mosaic_is_solved_and_one_that_sends_meas3_is_told_how_to_switch(tmp_path):
    good, compact, novel = Feed(), Feed(), Feed()
    good.greeting = log()
    compact.greeting = b"".join(block(MEAS3, bytes(6), NOON + second) for second in range(3))
    novel.greeting = meas_epoch(first_signal(kind=16))
    async with (
        tcp_server(good.relay, "127.0.0.1", 0) as one,
        tcp_server(compact.relay, "127.0.0.1", 0) as two,
        tcp_server(novel.relay, "127.0.0.1", 0) as three,
    ):
        stations = [
            {
                "id": name,
                "rover": f"tcp://127.0.0.1:{port}",
                "date": "2025-04-01",
                "max_delay_s": 600,
            }
            for name, port in (("good", one), ("compact", two), ("novel", three))
        ]
        config = write_config(tmp_path / "surefix.toml", stations, service={"workers": 1})
        async with service(config) as running:

            async def is_solved():
                return (await running.get("/stations/good/position") or {}).get("fix") == "single"

            async def is_told():
                [source] = (await running.stations())["compact"]["sources"]
                return "Switch the receiver to MeasEpoch" in (source["error"] or "")

            await eventually(is_solved)
            await eventually(is_told)
            await eventually(lambda: "SBF signal 16 is left out" in running.log)
