"""A whole copy of a store, taken while the service writes to it."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from surefix.errors import InputError
from surefix.store.schema import APPLICATION_ID

_BUSY_TIMEOUT_S = 30.0


def back_up(source: Path, target: Path) -> None:
    """The copy is of one instant, needs no file beside it, and appears only once it is whole."""
    if not source.is_file():
        raise InputError(f"{source}: there is no such store")
    if target.exists() and target.samefile(source):
        raise InputError(f"{target}: that is the store itself")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".surefix-") as folder:
            _copy(source, draft := Path(folder, "copy"))
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}") from None
    except sqlite3.Error as error:
        raise InputError(f"{source}: cannot be copied to {target}: {error}") from None


def _copy(source: Path, target: Path) -> None:
    uri = f"{source.absolute().as_uri()}?mode=ro"
    with (
        closing(sqlite3.connect(uri, _BUSY_TIMEOUT_S, uri=True)) as store,
        closing(sqlite3.connect(target)) as copy,
    ):
        if store.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
            raise InputError(f"{source}: this is not a Surefix store")
        store.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")
