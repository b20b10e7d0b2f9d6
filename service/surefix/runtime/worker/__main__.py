"""A worker process: it runs each batch through its pipeline and answers with the outcome."""

import gc
import os
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from surefix.runtime import channel
from surefix.runtime.blackbox import snapshot
from surefix.runtime.blackbox.entries import Warming


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with socket.socket(fileno=int(sys.argv[1])) as link, suppress(EOFError, ConnectionError):
        _serve(link)
    os._exit(0)


def _serve(link: socket.socket) -> None:
    from surefix.runtime.worker.pipeline import Pipeline

    def send(message: object) -> None:
        link.sendall(channel.pack(message))

    _report_compiling(send)
    gc.freeze()  # the collector's full passes would otherwise walk every imported module
    pipeline, incoming = Pipeline(), link.makefile("rb")
    send(Warming(False))
    while True:
        batch = channel.read(incoming)
        send(_state(pipeline) if batch is None else pipeline.run(batch))


def _state(pipeline: snapshot.Saves) -> bytes | str:
    """For the black box's next file; or why not, since positioning must go on without it."""
    try:
        return snapshot.dump(pipeline)
    except Exception as error:
        return f"the state cannot be saved: {error}"


def _report_compiling(send: Callable[[object], None]) -> None:
    """A function is compiled, or loaded, at its first call. That wait is no stall or overload."""
    from numba.core import event

    class Reporter(event.Listener):
        depth = 0

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                send(Warming(True))

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                gc.freeze()
                send(Warming(False))

    event.register("numba:compiler_lock", Reporter())  # type: ignore[no-untyped-call]


def _end_with_parent() -> None:
    """The parent holds our standard input open and never writes to it."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main()
