import os
import sys

import pytest

os.environ["CRISK_OFFLINE"] = "1"
os.environ["CRISK_MAX_GB"] = "8"
os.environ["MPLBACKEND"] = "Agg"
# The tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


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
