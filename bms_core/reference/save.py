"""Saved state (docs/modules.md, section 6). `save` and `load` are not compiled, so that zlib gives the CRC."""

import struct
import zlib

import numpy as np

from ..cell.tables import CELL_ID
from ..gauge.records import STATE, Records, Status
from .fixed import ONE, clamp, mul
from .gauge import limit, step
from .sight import sight
from .signature import Record, Sample, State, Table, jit_inner
from .state import EMPTY, READY, RUNNING
from .table import crc_field, locate_temperature

MAGIC = b"BMS\x01"
HEADER = struct.Struct("<4sIq")
"""`MAGIC`, `CELL_ID` and the clock."""


def save(state: Records, cell: Table, clock_ms: int) -> bytes:
    """Take an array of one `STATE` record."""
    sequence(state)[:] += 1
    body = HEADER.pack(MAGIC, crc_field(cell, CELL_ID), clock_ms) + state.tobytes()
    return body + crc(body)


def load(state: Records, cell: Table, record: bytes) -> tuple[int, int]:
    """Take an array of one `STATE` record. Return the status, and the clock or 0."""
    if crc(record[:-4]) != record[-4:]:
        return Status.CORRUPT, 0
    magic, cell_id, clock_ms = HEADER.unpack_from(record)
    saved = np.frombuffer(record, STATE, 1, HEADER.size)
    if magic != MAGIC:
        return Status.VERSION, 0
    if EMPTY in (state["gauge"]["phase"][0], saved["gauge"]["phase"][0]) or cell_id != crc_field(cell, CELL_ID):
        return Status.OTHER_CELL, 0
    if sequence(saved)[0] <= sequence(state)[0]:
        return Status.OLDER, 0
    state[:] = saved
    return Status.OK, clock_ms


def sequence(state: Records) -> Records:
    """The saver's `sequence`, as an unsigned view."""
    return state["saver"]["sequence"].view("<u4")


def crc(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")


@jit_inner
def save_due(saver: Record, g: State, dt_ms: int) -> int:
    now = mul(g.soc, 1000000)
    saver.since_ms = min(saver.since_ms + clamp(dt_ms, 0, 600000), 600000)
    if saver.since_ms < 600000 or (abs(now - saver.soc_ppm) < 10000 and g.wear == saver.wear):
        return 0
    saver.soc_ppm = now
    saver.wear = g.wear
    saver.since_ms = 0
    return 1


@jit_inner
def wake(g: State, cell: Table, slept_s: int, sleep_ua: int, first: Sample) -> bool:
    """Count the sleep. Return whether the first voltage agrees with the SOC, and else make the gauge start again."""
    if g.phase != RUNNING:
        return True
    _, current_ua, voltage_uv, temperature_mdegc = limit(first)
    while slept_s > 0:
        step(g, cell, (1000 * min(slept_s, 2000000), sleep_ua, 0, temperature_mdegc))
        g.flags = 0
        slept_s -= 2000000
    if voltage_uv == 0:
        return True
    soc, sigma = sight(g, cell, locate_temperature(cell, temperature_mdegc), current_ua, voltage_uv)
    if abs(soc - mul(min(g.soc, ONE), 1000000)) <= 3 * (sigma + mul(g.sigma, 1000000)):
        return True
    g.phase = READY
    return False
