import os
import sys

import pytest

os.environ["CRISK_OFFLINE"] = "1"
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(params=["tied", "untied"])
def sample(request):
    """The name of a simulated sample in tests/r."""
    return request.param


@pytest.fixture
def data():
    from helpers import read_sample

    return read_sample("tied")
