"""TLS. Where we open the connection, the other end's certificate and name are always checked."""

import ssl
from pathlib import Path

from surefix.errors import InputError


def client_context(
    table: str, ca_file: Path | None, cert_file: Path | None = None, key_file: Path | None = None
) -> ssl.SSLContext:
    """Trusts `ca_file`, or else the system's authorities. `table` is named in errors."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{table}.ca_file: expected certificates in PEM form: {error}") from None
    if cert_file is not None:
        load_identity(context, table, cert_file, key_file)
    return context


def load_identity(
    context: ssl.SSLContext, table: str, cert_file: Path, key_file: Path | None
) -> None:
    try:
        context.load_cert_chain(cert_file, key_file, password="")  # never prompt for one
    except OSError as error:
        raise InputError(
            f"{table}.cert_file and key_file: expected a certificate and its own key, "
            f"in PEM form and not encrypted: {error}"
        ) from None
