"""`surefix run`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from surefix.runtime.loop.shards import Shard

STOP_WITHIN_S = 4.5


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml")],
    shard: Annotated[
        str | None,
        typer.Option(metavar="INDEX/COUNT", help="Run one share of the stations, counted from 0."),
    ] = None,
) -> None:
    """Run the service. SIGHUP reloads the stations; SIGTERM or Ctrl-C stops it."""
    import asyncio
    import logging
    import time

    from surefix.runtime.loop.shards import Shard

    share = None if shard is None else Shard.parse(shard)
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ"
    )
    asyncio.run(_serve(config, share))


async def _serve(config: Path, shard: "Shard | None") -> None:
    import asyncio
    import threading

    from surefix.runtime.loop.service import Addresses, serve

    def announce(addresses: Addresses) -> None:
        typer.echo(f"Dashboard and API: {addresses.http_url}")
        typer.echo(f"MQTT: {addresses.mqtt_url}, topics {addresses.topic_prefix}/#")

    def give_up() -> None:
        os.write(2, b"surefix: stopping took too long; the last messages may be lost\n")
        os._exit(1)

    async def limit_stopping() -> None:
        """A name lookup or a disk that hangs must not keep the process."""
        await stop.wait()
        deadline = threading.Timer(STOP_WITHIN_S, give_up)
        deadline.daemon = True
        deadline.start()

    stop = asyncio.Event()
    limit = asyncio.create_task(limit_stopping())
    await serve(config, shard=shard, announce=announce, stop=stop)
    limit.cancel()
