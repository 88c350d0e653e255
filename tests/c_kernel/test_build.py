"""The kernel as C: no warning, no undefined behaviour, and nothing that a bare microcontroller lacks."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from extremes import extreme_case
from fuzzing import SANITIZE, STRICT

from bms_core import Flag
from bms_core.gauge.records import READING, STATE
from bms_core.reference import ReferenceEngine

KERNEL = Path(__file__).parents[2] / "c_kernel"
SOURCES = sorted(KERNEL.glob("*.c"))
M0 = ["arm-none-eabi-gcc", "-mthumb", "-mcpu=cortex-m0"]
INTEGER_HELPERS = re.compile(r"__aeabi_(u?idiv(mod)?|lmul|llsl|llsr|lasr)|__gnu_thumb1_case_\w+")


@pytest.mark.parametrize("compiler", [["cc"], ["clang"], M0, ["avr-gcc", "-mmcu=atmega328p"]], ids=lambda c: c[0])
def test_it_builds_without_a_warning(compiler, need, tmp_path):
    need(compiler[0])
    subprocess.run([*compiler, *STRICT, "-O2", "-ffreestanding", "-c", *SOURCES], cwd=tmp_path, check=True)


def foreign(sources, folder, optimise="-O2"):
    """The symbols that betray a float, a library call or mutable data. On an M0 each float operation is a call."""
    linked = folder / "kernel.o"
    subprocess.run([*M0, optimise, "-ffreestanding", "-nostdlib", "-r", *sources, "-o", linked], check=True)
    listing = subprocess.run(["arm-none-eabi-nm", linked], check=True, capture_output=True, text=True).stdout
    symbols = [line.split()[-2:] for line in listing.splitlines()]
    return [name for kind, name in symbols if kind not in "TtRr" and not INTEGER_HELPERS.fullmatch(name)]


@pytest.mark.parametrize("optimise", ["-O0", "-Os", "-O2"])
def test_it_has_no_float_no_library_call_and_no_mutable_global(optimise, need, tmp_path):
    need(M0[0])
    assert foreign(SOURCES, tmp_path, optimise) == []


@pytest.mark.parametrize(
    ("code", "symbol"),
    [
        ("int scaled(int x) { return (int)(x * 0.3f); }", "__aeabi_fmul"),
        ("int puts(const char *); void say(const char *s) { puts(s); }", "puts"),
        ("static int calls; int again(void) { return ++calls; }", "calls"),
    ],
)
def test_that_check_finds_each_of_them(code, symbol, need, tmp_path):
    need(M0[0])
    (tmp_path / "added.c").write_text(code)
    assert symbol in foreign([*SOURCES, tmp_path / "added.c"], tmp_path)


def test_its_source_names_no_float_and_only_freestanding_headers():
    code = re.sub(r"/\*.*?\*/", "", "".join(path.read_text() for path in KERNEL.glob("*.[ch]")), flags=re.DOTALL)
    assert set(re.findall(r"#include <(.*)>", code)) == {"stdbool.h", "stddef.h", "stdint.h"}
    assert not re.findall(r"\b(?:float|double)\b|\d\.\d", code)


@pytest.fixture(scope="module", params=[0, 1], ids=["native products", "split products"])
def sanitized(request, tmp_path_factory):
    """Run the kernel under the address and undefined-behaviour sanitizers."""
    program = tmp_path_factory.mktemp("sanitized") / "drive"
    flags = [*SANITIZE, f"-DBMS_SPLIT_MULTIPLY={request.param}"]
    sources = [*SOURCES, Path(__file__).with_name("drive.c")]
    subprocess.run(["cc", *STRICT, *flags, f"-I{KERNEL}", *sources, "-o", program], check=True)

    def run(words, guess, samples):
        head = np.array([len(words), *((1, guess.soc_ppm, guess.bound_ppm) if guess else (0, 0, 0))], "<i4")
        done = subprocess.run(
            [program], input=head.tobytes() + words.tobytes() + samples.tobytes(), capture_output=True
        )
        assert (done.returncode, done.stderr.decode()) == (0, "")
        steps = np.frombuffer(done.stdout[4:], [("state", STATE), ("reading", READING)])
        return int.from_bytes(done.stdout[:4], "little", signed=True), steps

    return run


def test_extreme_inputs_run_clean_under_the_sanitizers_and_match_the_reference(sanitized):
    for seed in range(120):
        words, guess, samples = extreme_case(seed)
        states = np.zeros(len(samples), STATE)
        readings = ReferenceEngine(words, guess).run(samples, states)
        status, steps = sanitized(words, guess, samples)
        assert status == 0
        assert np.array_equal(steps["state"], states), f"seed {seed}"
        assert np.array_equal(steps["reading"], readings), f"seed {seed}"


def test_damaged_tables_are_refused_and_never_read(sanitized):
    words, guess, samples = extreme_case(3, 5)
    cases = [(words[:5], -1), (words[:-1], -2)]
    for at, status in ((0, -1), (1, -2), (3, -2), (4, -2), (9, -2), (len(words) - 1, -2)):
        cases.append((words ^ np.where(np.arange(len(words)) == at, 0x4000, 0).astype(words.dtype), status))
    for damaged, expected in cases:
        status, steps = sanitized(damaged, guess, samples)
        assert status == expected
        assert (steps["reading"]["flags"] == Flag.NO_CELL).all()
        assert np.array_equal(ReferenceEngine(damaged, guess).run(samples), steps["reading"])
