"""The service's handle on one worker process."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from surefix.runtime import channel


class WorkerProcess:
    def __init__(
        self,
        process: asyncio.subprocess.Process,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self._process, self._reader, self._writer = process, reader, writer

    def send(self, message: object) -> None:
        """One request is outstanding at a time, so the buffer cannot grow."""
        self._writer.write(channel.pack(message))

    async def receive(self) -> Any:
        """Raises EOFError or OSError once the process has gone."""
        return await channel.receive(self._reader)

    def kill(self) -> None:
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGKILL)

    async def ending(self, within_s: float) -> str:
        """Make sure that it has ended, by itself if it does so in time, and say how."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), within_s)
        self.kill()
        code = await self._process.wait()
        return f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"


@asynccontextmanager
async def worker_process() -> AsyncIterator[WorkerProcess]:
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "surefix.runtime.worker", str(theirs.fileno())),
                stdin=asyncio.subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                process_group=0,  # Ctrl-C is for the service, which then stops us in good order
            )
        reader, writer = await asyncio.open_unix_connection(sock=ours)
        worker = WorkerProcess(process, reader, writer)
        try:
            yield worker
        finally:
            writer.transport.abort()
            await worker.ending(within_s=0)
