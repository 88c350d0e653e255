"""Simulated rigs and plans for tests."""

import subprocess
from contextlib import contextmanager

import numpy as np
import polars as pl
from command import BMS

from bms_host.bench.link import RigLimits

LIMITS = RigLimits(3_000_000, 4_300_000, 2_000_000, 9_000, 0, 45_000, 1000)
REST = {"kind": "rest", "duration_s": 5}


def draw(seconds, current_a=-1.0, **keys):
    return {"kind": "current", "current_a": current_a, "duration_s": seconds, **keys}


def plan(*steps, **keys):
    return {"steps": list(steps), **keys}


def table(path):
    """A log's columns by the first word or words of their labels."""
    frame = pl.read_csv(path)
    return {label.split(" / ")[0]: np.asarray(frame[label]) for label in frame.columns}


@contextmanager
def running(*arguments, **keywords):
    """A process that is ended when the block is."""
    with subprocess.Popen(list(map(str, arguments)), stdout=subprocess.PIPE, text=True, **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def served(*options):
    """`bms rig serve`, and its port."""
    with running(*BMS, "rig", "serve", *options) as process:
        yield process, process.stdout.readline().strip()
