import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, which is not part of this repository."""
    if not os.environ.get("BMS_DATA"):
        pytest.skip("set BMS_DATA to the folder of measured data")
    return Path(os.environ["BMS_DATA"]).resolve()


@pytest.fixture(scope="session")
def need():
    """Skip a test that lacks a program. Where BMS_ALL_TOOLS is set, as in CI, that is a failure."""

    def check(*programs):
        for program in programs:
            if not shutil.which(program):
                (pytest.fail if os.environ.get("BMS_ALL_TOOLS") else pytest.skip)(f"{program} is not installed")

    return check
