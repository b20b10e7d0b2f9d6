"""Messages to systemd, for a unit of `Type=notify` with a watchdog."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Does nothing outside such a unit. An address that begins with @ is an abstract socket's."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
