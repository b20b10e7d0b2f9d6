"""Why a connection failed, in words for an operator."""

import errno
import os
import socket
import ssl

from surefix.ingest.address import Address

_UNPLUGGED = "the device is not there: is it unplugged?"
_IN_USE = "another program is using the device"
_SERIAL_CAUSES = {
    errno.ENOENT: _UNPLUGGED,
    errno.ENODEV: _UNPLUGGED,
    errno.ENXIO: _UNPLUGGED,
    errno.EIO: _UNPLUGGED,
    errno.EACCES: "permission denied: add this user to the device's group, usually dialout",
    errno.EBUSY: _IN_USE,
    errno.EAGAIN: _IN_USE,
}


def cause(error: OSError, address: Address) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the TLS certificate is not trusted ({error.verify_message}); "
            "for a private authority, add ?ca_file=..."
        )
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}): check the port and any ca_file"
    if isinstance(error, socket.gaierror):
        return f"the host name cannot be resolved ({error.strerror})"
    if address.scheme == "serial" and error.errno in _SERIAL_CAUSES:
        return _SERIAL_CAUSES[error.errno]
    if error.errno:
        return os.strerror(error.errno).lower()
    return str(error) or "the connection was lost"
