"""The kernel as C: no warning, no undefined behaviour, and nothing that a bare microcontroller lacks."""

import re
import subprocess

import numpy as np
import pytest
from checkout import ROOT
from driven import build_driver, driven, exercise
from extremes import extreme_case
from fuzzing import SANITIZE, STRICT, fuzz_record

from bms_core import Flag
from bms_core.reference import ReferenceEngine

KERNEL = ROOT / "c_kernel"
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


@pytest.mark.parametrize("split", [0, 1], ids=["native products", "split products"])
def test_extreme_inputs_run_clean_under_the_sanitizers_and_match_the_reference(split, tmp_path):
    seeds = range(60 * split, 60 * split + 60), range(5 * split, 5 * split + 5)
    with driven(build_driver(tmp_path, *STRICT, *SANITIZE, f"-DBMS_SPLIT_MULTIPLY={split}")) as factory:
        assert exercise(factory, *seeds) == exercise(ReferenceEngine, *seeds)
        for seed in range(5):
            fuzz_record(factory, seed)
        words, guess, samples = extreme_case(3, 5)
        for damaged, status in (
            (words[:5], -1),
            (words[::-1], -1),
            (words[:-1], -2),
            (np.append(words[:-1], words[0]), -2),
        ):
            engine = factory(damaged, guess)
            reports = engine.run(samples)
            assert (engine.status, set(reports["flags"]), set(reports["may_charge"])) == (status, {Flag.NO_CELL}, {0})


def test_the_gauge_builds_without_the_modules_and_each_module_without_the_others(tmp_path):
    modules = {name: [] for name in ("voltage", "sensors", "protect", "health", "save", "pack")} | {
        "display": ["sight"]
    }
    subprocess.run(["cc", "-c", "-fPIC", *SOURCES], cwd=tmp_path, check=True)
    gauge = {path.stem for path in SOURCES} - {
        f"bms_{name}" for name in (*modules, "sight", "battery", "battery_voltage")
    }
    for names in ([], *([name, *needs] for name, needs in modules.items())):
        objects = [f"{stem}.o" for stem in (*gauge, *(f"bms_{name}" for name in names))]
        subprocess.run(["cc", "-shared", "-Wl,--no-undefined", *objects], cwd=tmp_path, check=True)
