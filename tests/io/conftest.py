import pytest

import gpukrige as gk
from tests.io.jobs import contents, surface


@pytest.fixture
def store(tmp_path):
    return tmp_path / "map.zarr"


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """Every file of `surface()` written by one process."""
    path = tmp_path_factory.mktemp("undisturbed") / "map.zarr"
    gk.to_zarr(surface(), path)
    return contents(path)
