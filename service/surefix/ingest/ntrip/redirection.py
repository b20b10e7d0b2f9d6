"""Where a caster's redirection leads, and whether our credentials may go along."""

import re
from dataclasses import replace
from urllib.parse import urljoin, urlsplit

from surefix.errors import InputError
from surefix.ingest.address import Address, parse_endpoint

CODES = (301, 302, 303, 307, 308)
MOST = 5

_SCHEMES = {"http": ("ntrip", 80), "https": ("ntrip+tls", 443), "ntrip": ("ntrip", 2101)}


def redirected(address: Address, target: str, location: str) -> tuple[Address, str]:
    """The next caster, and the path and query to ask it for. Raises `ConnectionError`."""
    here = f"{'https' if address.tls else 'http'}://{address.endpoint}{target}"
    try:
        if not re.fullmatch("[!-~]+", location):
            raise ValueError
        url = urlsplit(urljoin(here, location))
        scheme, usual_port = _SCHEMES[url.scheme]
        endpoint = parse_endpoint(url.netloc.rpartition("@")[2] if url.hostname else "", usual_port)
    except (ValueError, KeyError, InputError):
        raise ConnectionError("the caster redirects to no usable address") from None
    there = replace(address, scheme=scheme, host=endpoint.host, port=endpoint.port)
    if address.tls and not there.tls:
        raise ConnectionError("the caster redirects from TLS to a plain connection")
    # Another port may be another's server, unless it is this host's own TLS.
    stays = there.endpoint == address.endpoint or (
        there.host == address.host and there.tls and not address.tls
    )
    if not stays:
        there = replace(there, user=None, password=None)
    return there, (url.path or "/") + (f"?{url.query}" if url.query else "")
