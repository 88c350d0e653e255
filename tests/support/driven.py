"""The kernel as a program of its own, built with any flags, behind the interface of an engine."""

import subprocess
import zlib
from contextlib import contextmanager
from functools import partial

import numpy as np
from checkout import ROOT
from extremes import extreme_case, whole_life
from lives import life_case

from bms_core.gauge.records import PACK, READING, RECORD_BYTES, REPORT, STATE

START, GUESS, GAUGE, BATTERY, SAVE, LOAD, WAKE, PACKING, SAVE_GAUGE = range(9)


def build_driver(folder, *flags):
    sources = [*sorted((ROOT / "c_kernel").glob("*.c")), ROOT / "tests/c_kernel/drive.c"]
    subprocess.run(["cc", *flags, f"-I{ROOT}/c_kernel", *sources, "-o", "drive"], cwd=folder, check=True)
    return folder / "drive"


@contextmanager
def driven(program):
    """Yields an engine factory. Two engines can be in use at a time. The program must end without a complaint."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([program], **pipes) as first, subprocess.Popen([program], **pipes) as second:
        yield partial(DrivenEngine, [first, second])
    assert (first.returncode, second.returncode) == (0, 0)


class DrivenEngine:
    def __init__(self, processes, words, guess, gauge_only=False):
        processes.reverse()
        self._process, self._gauge_only = processes[0], gauge_only
        self.status = self.ask(START, words.tobytes())[1]
        if guess is not None:
            self.ask(GUESS, b"", guess.soc_ppm, guess.bound_ppm)

    def ask(self, command, data, first=0, second=0, size=0):
        self._process.stdin.write(np.array([command, len(data), first, second], "<i8").tobytes() + data)
        self._process.stdin.flush()
        answer = self._process.stdout.read(size + 16)
        assert len(answer) == size + 16, "the kernel's program died"
        return answer[:size], *np.frombuffer(answer[size:], "<i8").tolist()

    def run(self, samples, states=None):
        step = np.dtype([("state", STATE), ("answer", READING if self._gauge_only else REPORT)])
        data, *_ = self.ask(
            GAUGE if self._gauge_only else BATTERY, samples.tobytes(), size=len(samples) * step.itemsize
        )
        steps = np.frombuffer(data, step)
        if states is not None:
            states[:] = steps["state"]
        return steps["answer"].copy()

    def save(self, clock_ms, command=SAVE):
        return self.ask(command, bytes(RECORD_BYTES), clock_ms, size=RECORD_BYTES)[0]

    def load(self, record):
        return self.ask(LOAD, record)[1:]

    def wake(self, slept_s, sleep_ua, first):
        return bool(self.ask(WAKE, first.tobytes(), slept_s, sleep_ua)[1])

    def pack(self, reports):
        answer = np.dtype([("reading", PACK), ("bleed", "u1", (reports.shape[1],))])
        rows = np.frombuffer(
            b"".join(self.ask(PACKING, row.tobytes(), size=answer.itemsize)[0] for row in reports), answer
        )
        return rows["reading"], rows["bleed"]


def sealed(body):
    """A record's bytes before its CRC, made whole."""
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


def rare_cases(factory):
    """What an engine answers to what ordinary samples never reach: damaged tables, odd records, a broken covariance."""
    words, guess, samples = extreme_case(3, 40)
    answers = []
    sound = factory(words, guess)
    sound.run(life_case(0)[2][:5])
    body = sound.save(0)[:-4]
    flipped = [
        words ^ np.where(np.arange(len(words)) == at, 0x4000, 0).astype(words.dtype)
        for at in (0, 1, 3, 4, 9, len(words) - 1)
    ]
    for damaged in (words[:5], words[:-1], *flipped):
        engine = factory(damaged, guess)
        answers += [engine.run(samples).tobytes(), engine.load(sealed(body)), engine.wake(5, 0, samples[:1])]
    unstarted = factory(flipped[-1], guess).save(0)
    for record in (unstarted, sealed(b"BMS\x02" + body[4:]), sealed(body[:4] + b"else" + body[8:])):
        answers.append(factory(words, None).load(record))
    for changes in (
        {"covariance": [-(2**50)] + [0] * 9, "soc": 2**30, "offset": 2**28},
        {"covariance": [2**40, 0, 2**59, 0, 0, 0, 0, 2**40, 0, 0]},
        *({"charge_nc": 2**62}, {"charge_nc": -(2**62)}, {"start_ppm": 2**31 - 1}),
    ):
        state = np.frombuffer(bytearray(body[16:]), STATE)
        for field, value in changes.items():
            state["gauge"][field] = value
        engine = factory(words, None)
        engine.load(sealed(body[:16] + state.tobytes()))
        calm = np.array([(3000, ua, 3_700_000, 25_000) for ua in (0, 1000, -2000, 0)], samples.dtype)
        answers += [engine.run(calm).tobytes(), engine.save(0)]
    return answers


def exercise(factory, extremes, lives):
    """Everything that an engine shows over these seeds."""
    cases = [*map(extreme_case, extremes), *map(life_case, lives)]
    return [*(whole_life(factory, *case) for case in cases), rare_cases(factory)]
