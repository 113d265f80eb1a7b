import os
from pathlib import Path

import matplotlib
import pytest
from support import fit, toy

matplotlib.use("Agg")


@pytest.fixture
def data():
    return toy()


@pytest.fixture(scope="session")
def model():
    """Shared between tests, which must leave it unchanged."""
    return fit(toy())


@pytest.fixture(params=["refined", "paper"])
def method(request):
    """Options for a quick fit by each method."""
    return {} if request.param == "refined" else {"method": "paper", "r": 2, "tol": 0.05}


@pytest.fixture(scope="session")
def copd_folder():
    if "SPATIAL_FUSION_DATA" not in os.environ:
        pytest.skip("set SPATIAL_FUSION_DATA to the folder that holds the COPD tables")
    return Path(os.environ["SPATIAL_FUSION_DATA"])
