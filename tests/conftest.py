import os
from pathlib import Path

import matplotlib
import pytest
from support import METHODS, fit, spatial, toy

matplotlib.use("Agg")


@pytest.fixture
def data():
    return toy()


@pytest.fixture(scope="session")
def model():
    """Shared between tests, which must leave it unchanged."""
    return fit(toy())


@pytest.fixture(scope="session")
def spatial_model():
    """Likewise."""
    return spatial(toy(side=10, noise=0.3))


@pytest.fixture(params=["refined", "paper"])
def method(request):
    """Options for a quick fit by each method."""
    return METHODS[request.param]


@pytest.fixture(params=METHODS)
def either(request):
    """The same, and for the other model."""
    return METHODS[request.param]


@pytest.fixture(scope="session")
def copd_folder():
    if "SPATIAL_FUSION_DATA" not in os.environ:
        pytest.skip("set SPATIAL_FUSION_DATA to the folder that holds the COPD tables")
    return Path(os.environ["SPATIAL_FUSION_DATA"])
