"""A worker process: it runs each batch through its pipeline and answers with the outcome."""

import gc
import os
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from surefix.interpreter import collector_paused, with_roomy_stack
from surefix.runtime import channel
from surefix.runtime.blackbox import snapshot
from surefix.runtime.blackbox.entries import Warming
from surefix.runtime.protocol import Compiling


@with_roomy_stack
def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with socket.socket(fileno=int(sys.argv[1])) as link, suppress(EOFError, ConnectionError):
        _serve(link)
    os._exit(0)


def _serve(link: socket.socket) -> None:
    with collector_paused():
        from surefix.runtime.worker.pipeline import Pipeline
        from surefix.runtime.worker.rehearsal import rehearse

    def send(message: object) -> None:
        link.sendall(channel.pack(message))

    def warmed() -> None:
        gc.freeze()  # the collector's full passes would otherwise walk every imported module
        send(Warming(False))

    _on_numba("numba:compile", lambda data: send(Compiling(data["dispatcher"].__name__)))
    rehearse()
    # Should the rehearsal have missed a routine, the wait for it is no stall or overload.
    _on_numba("numba:compiler_lock", lambda _: send(Warming(True)), warmed)
    pipeline, incoming = Pipeline(), link.makefile("rb")
    warmed()
    while True:
        batch = channel.read(incoming)
        send(_state(pipeline) if batch is None else pipeline.run(batch))


def _state(pipeline: snapshot.Saves) -> bytes | str:
    """For the black box's next file; or why not, since positioning must go on without it."""
    try:
        return snapshot.dump(pipeline)
    except Exception as error:
        return f"the state cannot be saved: {error}"


def _on_numba(
    kind: str, began: Callable[[Any], None], ended: Callable[[], None] = lambda: None
) -> None:
    """Follow the outermost of numba's events of that kind."""
    from numba.core import event

    class Follower(event.Listener):
        depth = 0

        def on_start(self, happening: event.Event) -> None:
            self.depth += 1
            if self.depth == 1:
                began(happening.data)

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                ended()

    event.register(kind, Follower())


def _end_with_parent() -> None:
    """The parent holds our standard input open and never writes to it."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main()
