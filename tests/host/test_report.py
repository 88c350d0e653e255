"""Reports, as a browser shows them."""

import html
import json
import re
import subprocess

import numpy as np
import pytest
from cells import drive, plain_cell, simulate, write_csv
from command import bms

from bms_core import save_cell
from bms_host.report.draw import thin

NASTY = "<img src=x onerror=console.error(1)><b>&amp;<!--"
PROBE = """<script>addEventListener('load', () => setTimeout(() => document.body.textContent = JSON.stringify({
  curves: [...document.querySelectorAll('.js-plotly-plot')].map(p => p.querySelectorAll('.js-line, .point').length),
  requests: performance.getEntriesByType('resource').map(entry => entry.name),
  injected: document.querySelectorAll('img, b').length, text: document.body.innerText}), 500))</script>"""


@pytest.fixture
def browse(need, tmp_path):
    need("chromium")

    def open_page(text):
        (tmp_path / "probed.html").write_text(text + PROBE)
        flags = (
            "--headless --no-sandbox --disable-gpu --disable-background-networking --enable-logging=stderr --dump-dom"
        )
        offline = [
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--virtual-time-budget=5000",
            f"--user-data-dir={tmp_path}/b",
        ]
        page = (tmp_path / "probed.html").as_uri()
        done = subprocess.run(["chromium", *flags.split(), *offline, page], capture_output=True, text=True, timeout=120)
        seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
        return seen | {"console": re.findall(r".*CONSOLE.*", done.stderr)}

    return open_page


@pytest.mark.parametrize(
    ("arguments", "plots"),
    [
        (["replay", f"{NASTY}.csv", "--cell", "cell.toml"], 2),
        (["compare", f"{NASTY}.csv", "--cell", "cell.toml", "--against", "ours.csv"], 2),
        (["fit", f"{NASTY}.csv", "--capacity", 2, "--name", NASTY + "</script>", "-o", "new.toml"], 3),
        (["bench", "pulse", "--port", "sim://cell.toml?soc=20", "--cell", "cell.toml", "-o", f"{NASTY}2.csv"], 2),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_its_plots_are_drawn_offline_with_no_error_and_names_stay_text(arguments, plots, browse, tmp_path):
    write_csv(tmp_path / f"{NASTY}.csv", simulate(plain_cell(), *drive(2.0, 2000), 1.0)[0])
    save_cell(plain_cell(name=NASTY + "</script>"), tmp_path / "cell.toml")
    if "ours.csv" in arguments:
        bms("replay", *arguments[1:4], "-o", "ours.csv", cwd=tmp_path)
    bms(*arguments, "--report", "report.html", cwd=tmp_path)
    seen = browse((tmp_path / "report.html").read_text())
    assert (seen["console"], seen["requests"], seen["injected"]) == ([], [], 0)
    assert len(seen["curves"]) == plots
    assert min(seen["curves"]) >= 1
    assert NASTY in seen["text"]
    assert "SHA-256" in seen["text"]


def test_the_browser_would_show_an_error_or_an_injected_tag(browse):
    seen = browse(f"<body>{NASTY}-->")
    assert seen["console"]
    assert seen["injected"] == 2


def test_thinning_keeps_every_peak_and_both_ends():
    curve = np.random.default_rng(0).normal(size=1_000_003)
    peaks = [17, 500_000, 1_000_001]
    curve[peaks], curve[1000:3000] = (9, -9, 9), np.nan
    rows = thin(curve)
    assert {0, *peaks, 1_000_002} <= set(rows)
    assert len(rows) <= 5002
