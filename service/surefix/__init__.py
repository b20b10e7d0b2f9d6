"""Surefix: real-time GNSS positioning with an error bar that is true.

The names in `__all__` are the whole public Python interface. Every module below is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from surefix.engine.settings import Settings
    from surefix.errors import InputError
    from surefix.library import solve
    from surefix.messages import SolutionRecord

__version__ = "0.1.0"
__all__ = ["InputError", "Settings", "SolutionRecord", "__version__", "solve"]

_HOMES = {
    "InputError": "errors",
    "Settings": "engine.settings",
    "SolutionRecord": "messages",
    "solve": "library",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts without the numerical libraries."""
    if name not in _HOMES:
        raise AttributeError(f"module 'surefix' has no attribute {name!r}")
    return getattr(import_module(f"surefix.{_HOMES[name]}"), name)
