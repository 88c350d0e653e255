"""Seeded hostile input for the parsers that we wrote. The tests take a few rounds, and `make fuzz` takes minutes."""

import random
import subprocess
from pathlib import Path

from bms_host.bench.wire import Decoder, encode

ROOT = Path(__file__).parents[2]
SANITIZE = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]
_NUMBERS = [0, 1, -1, 2, 50, 1000, 10**6, -(10**6), 2**31 - 1, -(2**31), 2**31, 10**19 - 1, -(10**30)]
_ARM = encode(b"ARM", 1, 1, 11_000_000, 4_400_000, 30_000, -100_000, 100_000, 50)


def mutated(rng, data, times=3):
    """The bytes with some changed, dropped, repeated or cut off."""
    data = bytearray(data)
    for _ in range(rng.randint(1, times)):
        at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 2, 8, 200])
        piece = rng.choice([b"", rng.randbytes(size), data[at : at + size] * 3, bytes([rng.choice(b'\0\n\r,;."-e9')])])
        data[at : at + size] = piece
    return bytes(data)


def wire_bytes(seed, names, lines=3000):
    """Noise, damaged lines, and intact lines with wild numbers."""
    rng, parts = random.Random(seed), []
    for _ in range(lines):
        line = encode(rng.choice(names), *rng.choices(_NUMBERS, k=rng.choice([1, 2, 2, 2, 4, 8, 8, 9, 14])))
        parts.append(rng.choice([line, line, line, _ARM, mutated(rng, line), rng.randbytes(rng.randrange(300))]))
    return b"".join(parts)


def build_rig_fuzzer(folder):
    sources = [*(ROOT / "hil/bms_rig").glob("*.c"), ROOT / "tests/hil/fuzz.c"]
    subprocess.run(["cc", *STRICT, *SANITIZE, f"-I{ROOT}/hil/bms_rig", *sources, "-o", folder / "fuzz"], check=True)
    return folder / "fuzz"


def fuzz_rig(program, seed):
    """Return the lines that the rig sent, each of which must be whole."""
    names = [b"HELLO", b"ARM", b"CURRENT", b"POWER", b"OFF", b"GETCAL", b"SETCAL", b"X", b""]
    done = subprocess.run([program], input=wire_bytes(seed, names), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b""), seed
    lines = Decoder().feed(done.stdout)
    assert len(lines) == done.stdout.count(b"\n"), seed
    return lines


def fuzz_link(seed):
    """Return how many samples the bench took before the noise ended the run."""
    from unittest.mock import patch

    from bms_core import load_cell
    from bms_host import run_bench
    from bms_host.sim.simulator import Simulator

    rng, run = random.Random(seed), Simulator.run

    def noisy(simulator, until_s):
        said = run(simulator, until_s)
        if simulator.truth.time_s < 3:
            return said
        for name, numbers in Decoder().feed(said):
            if rng.random() < 0.1:
                numbers[rng.randrange(len(numbers))] = rng.choice(_NUMBERS)
                said = encode(name, *numbers)
        return said + wire_bytes(rng.random(), [b"HELLO", b"CAL", b"X"], 2)

    with patch.object(Simulator, "run", noisy):
        return run_bench("pulse", "sim://samsung_20r?soc=20", load_cell("samsung_20r")).tally.samples
