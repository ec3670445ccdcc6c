import os
from pathlib import Path

import pytest

# Small matrices gain nothing from BLAS threads, and parallel test workers would fight over cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference material beside the checkout."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail("../shared is required under CI")
        pytest.skip("../shared is absent")
    return SHARED
