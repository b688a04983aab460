"""Settings shared by the tests and the docstring examples."""

import matplotlib
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import gpukrige as gk

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(gk=gk, np=np, xr=xr)
