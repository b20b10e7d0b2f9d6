import shutil

import pytest

from tests.support.needs import shared_path


@pytest.fixture
def released(tmp_path):
    """A copy of what release 6700e3a offered and stored."""
    source, copy = shared_path("released/6700e3a"), tmp_path / "released"
    for path in source.rglob("*.*"):
        (copy / path.parent.relative_to(source)).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy / path.relative_to(source))
    return copy
