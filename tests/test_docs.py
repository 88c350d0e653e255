"""Every command and example in the README, the docs and the commands' help works as written."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from checkout import ROOT
from typer.testing import CliRunner
from workspace import makers

from bms_core import InputError, load_cell
from bms_host import export_cell
from bms_host.cli import app

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
HARDWARE = "/dev/ttyACM0"
MISSING_TOOL = re.compile("pip install|apt install")


def commands(command=None, path=()):
    command = command or typer.main.get_command(app)
    if not hasattr(command, "commands"):
        yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*path, name))


def parse(words):
    """Check a command's options without running it."""
    path, command = next((path, command) for path, command in commands() if tuple(words[: len(path)]) == path)
    command.make_context("bms", words[len(path) :])


def run_line(line, need):
    words = [
        found
        for word in shlex.split(line, comments=True)
        for found in (sorted(map(str, Path().glob(word))) if "*" in word else [word])
    ]
    if words[0] in ("pip", "sudo", "."):
        return  # .ci/run and .ci/install-check do these.
    if words[0] == "make" and "-C" not in words:
        subprocess.run(["make", "--dry-run", *words[1:]], cwd=ROOT, check=True, capture_output=True)
    elif words[0] != "bms":
        words = [
            word.replace(HARDWARE, "sim://samsung_20r").replace("examples/", f"{ROOT}/examples/") for word in words
        ]
        subprocess.run(
            {"python": [sys.executable], "pytest": [sys.executable, "-m", "pytest"]}.get(words[0], words[:1])
            + words[1:],
            check=True,
        )
    elif "serve" in words or (HARDWARE in line and words[1] != "bench"):
        parse(words[1:])  # These wait for a port or a person, and have tests of their own.
    else:
        result = CliRunner().invoke(app, [word.replace(HARDWARE, "sim://samsung_20r") for word in words[1:]])
        if isinstance(result.exception, InputError) and MISSING_TOOL.search(str(result.exception)):
            need(str(result.exception))
        assert result.exit_code == 0, (line, result.output, result.exception)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch, need):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    assert not re.search(r"^    bms ", page.read_text(), re.MULTILINE), "put commands in a sh block"
    for language, code in blocks:
        for name, make in makers(page.name).items():
            if re.search(rf"(?<![\w/])(?<!-o ){re.escape(name)}", code) and not Path(name).exists():
                make(tmp_path / name)
        if named := re.match(r"# (\S+\.(?:toml|py))\n", code):
            Path(named[1]).write_text(code)
        elif language == "sh":
            for line in code.splitlines():
                run_line(line, need)
        elif language == "python":
            exec(compile(code, page.name, "exec"), {})
        elif language == "c":
            export_cell(load_cell("samsung_20r"), "for_c")
            compiler = ["cc", "-std=c99", "-Wall", "-Werror", "-Ifor_c/src", "-fsyntax-only", "-x", "c", "-"]
            subprocess.run(compiler, input=code, text=True, check=True)
        else:
            assert language == "text"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w/.-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


@pytest.mark.parametrize(
    ("path", "command"), list(commands()), ids=lambda value: " ".join(value) if isinstance(value, tuple) else ""
)
def test_each_commands_help_has_an_example_with_options_that_it_takes(path, command):
    examples = re.findall(rf"^ +bms ({' '.join(path)}.*)", command.help, re.MULTILINE)
    assert examples
    for example in examples:
        parse(shlex.split(example))
