"""Skip a test of an emulated target where its tools are missing, unless BMS_ALL_TOOLS makes that a failure."""

import os

import pytest

from bms_core import Gauge, InputError, load_cell
from bms_host import find_engine

TARGETS = ["cortex-m0", "cortex-m4", "riscv32", "avr"]


def target_engine(name):
    engine = find_engine(name)
    try:
        Gauge(load_cell("nimh_6s"), engine=engine)
    except InputError as error:
        (pytest.fail if os.environ.get("BMS_ALL_TOOLS") else pytest.skip)(str(error))
    return engine
