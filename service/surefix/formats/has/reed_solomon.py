"""The outer code of HAS: Reed-Solomon (255, 32) over GF(256), down each column of the pages.

Pages are lost but never wrong, because each has a CRC. A column is then the values of one
polynomial of degree 31, page n being its value at 2^(255 - n), and any 32 pages give the others
by Lagrange's formula.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from surefix.arrays import Ints

PAGE_BYTES = 53
MOST_PAGES = 32
"""Of a message. Those that a shorter one lacks are zero, and are not sent."""

_ORDER = 255
_FIELD_POLYNOMIAL = 0b1_0001_1101


def _doubled(element: int, _: object) -> int:
    return 2 * element ^ (_FIELD_POLYNOMIAL if element & 0x80 else 0)


_POWER = np.array(list(accumulate(range(_ORDER - 1), _doubled, initial=1)))
_LOG = np.append(0, np.argsort(_POWER))  # zero has none, and adds nothing to a sum of logarithms


def recover(pages: Mapping[int, bytes]) -> bytes:
    """A message from as many of its encoded pages as it is long, given by their page IDs."""
    size = len(pages)
    unsent = dict.fromkeys(range(size + 1, MOST_PAGES + 1), bytes(PAGE_BYTES))
    return b"".join(interpolate({**pages, **unsent}, range(1, size + 1)))


def interpolate(known: Mapping[int, bytes], wanted: Sequence[int]) -> list[bytes]:
    """The pages with the `wanted` IDs, from 32 known ones."""
    nodes, points = _locators(list(known)), _locators(wanted)
    to_nodes = _LOG[points[:, None] ^ nodes]
    between_nodes = _LOG[nodes[:, None] ^ nodes].sum(axis=1)
    weights = to_nodes.sum(axis=1, keepdims=True) - to_nodes - between_nodes
    values = np.frombuffer(b"".join(known.values()), np.uint8).reshape(len(known), -1)
    terms = _POWER[(weights[..., None] + _LOG[values]) % _ORDER] * (values > 0)
    pages = np.bitwise_xor.reduce(terms, axis=1).astype(np.uint8)
    return [known.get(page_id, page.tobytes()) for page_id, page in zip(wanted, pages, strict=True)]


def _locators(page_ids: Sequence[int]) -> Ints:
    locators: Ints = _POWER[_ORDER - np.array(page_ids)]
    return locators
