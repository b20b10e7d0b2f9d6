"""Writing that a crash or a full disk cannot leave half done."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

DRAFT_SUFFIX = ".draft"


def append(path: Path, text: str) -> None:
    """All of the text, or else none of it."""
    data = text.encode("ascii")
    with path.open("ab", buffering=0) as file:
        size_bytes = file.tell()
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            file.truncate(size_bytes)
            raise


@contextmanager
def replacing(path: Path, drafts: Path) -> Iterator[BinaryIO]:
    """The file takes its name only when it is whole and on the disk. Until then it lies in the
    folder `drafts`."""
    draft = drafts / f"{path.name}{DRAFT_SUFFIX}"
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
