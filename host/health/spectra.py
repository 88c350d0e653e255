"""Read impedance spectra from CSV, workbooks, and Digatron, BioLogic and Gamry exports."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bms_core.errors import InputError
from bms_core.health import Spectrum
from bms_core.samples import Floats

from ..logs.options import AUTOMATIC, LogOptions
from ..logs.vocabulary import AMPERE_HOURS, DEGREES, SHARES, Unit
from ..logs.wording import counted, listed
from .table import Columns, Field, layout, opened, read_fields

_OHM, _MILLIOHM = Unit("Ohm"), Unit("mOhm", over=1e3)
_OHMS = {
    prefix + spelling: unit
    for prefixes, unit in (
        ("", _OHM),
        ("m milli", _MILLIOHM),
        ("u micro", Unit("uOhm", over=1e6)),
        ("k", Unit("kOhm", 1e3)),
    )
    for prefix in prefixes.split() or [""]
    for spelling in ("ohm", "ohms", "\u03c9")
}
_ANGLES = {"deg": Unit("degrees", np.pi, 180), "degree": Unit("degrees", np.pi, 180), "rad": Unit("rad")}
_Z = "(?:z|impedance)"
_FIELDS = {
    "frequency": Field(
        "frequency_hz",
        ("actfreq", "(?:ac)?(?:frequency|frequenz|freq)|f"),
        {"hz": Unit("Hz"), "khz": Unit("kHz", 1e3)},
        {"actfreq": Unit("Hz")},
    ),
    # Digatron's Zreal1 and Zimg1 are in milliohms, and its files do not say so.
    "real": Field(
        "z_real_ohm", (f"{_Z}(?:real|re)[1a]?|(?:real|re)(?:part)?{_Z}?", "zr"), _OHMS, {"zreal1": _MILLIOHM}
    ),
    "imaginary": Field(
        "z_imag_ohm",
        (f"{_Z}(?:imaginary|imag|img|im)[1b]?|(?:imaginary|imag|im)(?:part)?{_Z}?", "zi"),
        _OHMS,
        {"zimg1": _MILLIOHM},
    ),
    "modulus": Field("z_mod_ohm", (f"(?:absolute|abs)?{_Z}(?:mod|mag|abs)?|(?:modulus|magnitude|mod){_Z}?",), _OHMS),
    "phase": Field("phase_deg", (f"{_Z}?(?:phase|phz)(?:angle)?{_Z}?",), _ANGLES),
    "temperature": Field(
        "temperature_degc",
        (
            "(?:cell|surface|battery)(?:temperature|temp|t)?",
            r"(?:temperature|temp)\d*",
            "(?:chamber|ambient)(?:temperature|temp|t)?",
        ),
        DEGREES,
    ),
    "soc": Field("soc_pct", ("soc|stateofcharge",), SHARES),
    "counter": Field("net_capacity_ah", ("netcapacity|ahaccu|ahcounter",), AMPERE_HOURS),
    "name": Field("spectrum", ("spectrum(?:id|name|no|number)?", "file(?:name)?", "sweep|name|label")),
}
_PARTS = (("real", "imaginary"), ("modulus", "phase"))
_ONE_WAY_SHARE = 0.8
_CAPACITIVE_BELOW_HZ = 10.0
_SENSOR_DEGC = (-100, 300)


def read_spectra(
    path: str | os.PathLike[str], options: LogOptions = AUTOMATIC, *, capacity_ah: float | None = None
) -> tuple[list[Spectrum], tuple[str, ...]]:
    """The spectra in a file, and a note for each thing that was assumed.

    With `capacity_ah`, a charge counter that is zero at full gives the SOC of spectra that state none.
    """
    name, notes = os.fspath(path), list[str]()
    search = layout(_FIELDS, [("frequency", *pair) for pair in _PARTS], ("frequency", *_PARTS[0]), options)
    with opened(name, search, options.sheet, notes) as table:
        found = search.locate(table.header, notes)
        parts = next((pair for pair in _PARTS if found.keys() >= {"frequency", *pair}), None)
        if parts is None:
            among = f"among {listed(names)}" if (names := list(filter(None, table.header.names))) else "named"
            raise InputError(
                f"no frequency and impedance are {among}.\n"
                "Name them, as in --columns frequency_hz=HEADER,z_real_ohm=HEADER,z_imag_ohm=HEADER."
            )
        unused = {key for pair in _PARTS for key in pair} - set(parts)
        wanted = {key: where for key, where in found.items() if key not in unused}
        columns = read_fields(table, search, wanted, ("frequency", *parts), notes)
        hz, (one, other) = columns.numbers["frequency"], (columns.numbers[key] for key in parts)
        if (hz < 0).any():
            raise InputError(f"{columns.body.where(int(np.argmax(hz < 0)))}: the frequency is negative. Mend that row.")
        if not hz.any():
            raise InputError("every frequency in it is zero. Export the impedance step of the test.")
    ohm = one + 1j * other if parts == _PARTS[0] else one * np.exp(1j * other)
    if idle := np.count_nonzero(hz == 0):
        notes.append(f"Skipped {counted(idle)} with no frequency.")
    slow = ohm[(hz > 0) & (hz < _CAPACITIVE_BELOW_HZ)].imag
    if slow.size and np.mean(slow > 0) > _ONE_WAY_SHARE:
        notes.append("The imaginary part is positive at low frequencies, where a cell's is negative. Took it as -Z''.")
        ohm = ohm.conj()
    if "soc" in found and found["soc"].unit is None and np.nanmax(columns.numbers["soc"], initial=0) <= 0.0105:
        notes.append("The SOC has no unit and never passes 1. Took it as a fraction.")
        columns.numbers["soc"] *= 100
    if options.temperature_degc is not None and "temperature" in found:
        notes.append("--temperature is used only where the file has no temperature of its own.")
    sweeps = _sweeps(hz, columns.words.get("name"), Path(name).name)
    spectra = [Spectrum(hz[rows], ohm[rows], label) for label, rows in sweeps]
    return [
        _with_conditions(spectrum, columns, rows, options.temperature_degc, capacity_ah)
        for spectrum, (_, rows) in zip(spectra, sweeps, strict=True)
    ], tuple(notes)


def _sweeps(hz: Floats, labels: list[str] | None, name: str) -> list[tuple[str, NDArray[np.intp]]]:
    """Rows with one label are one spectrum. Without labels, a new one begins where the frequency leaps back."""
    rows = np.flatnonzero(hz)
    if labels and len(set(labels)) < len(labels) / 2:
        named: dict[str, list[int]] = {}
        for row in rows.tolist():
            named.setdefault(labels[row] or name, []).append(row)
        if len(named) > 1:
            return [(label, np.array(own)) for label, own in named.items()]
    steps = np.diff(np.log(hz[rows]))
    rising = np.count_nonzero(steps > 0) / max(int(np.count_nonzero(steps)), 1)
    if 1 - _ONE_WAY_SHARE < rising < _ONE_WAY_SHARE:
        return [(name, rows)]
    back = steps * (-1 if rising > 0.5 else 1) > np.log(10)
    sweeps = np.split(rows, np.flatnonzero(back) + 1)
    return [(f"{name} #{number}" if sweeps[1:] else name, own) for number, own in enumerate(sweeps, 1)]


def _with_conditions(
    spectrum: Spectrum, columns: Columns, rows: NDArray[np.intp], degc: float | None, capacity_ah: float | None
) -> Spectrum:
    def middle(key: str, low: float, high: float) -> float | None:
        values = columns.numbers[key][rows] if key in columns.numbers else np.zeros(0)
        values = values[(values > low) & (values < high)]
        return float(np.median(values)) if values.size else None

    own_degc, soc, counter_ah = middle("temperature", *_SENSOR_DEGC), middle("soc", -1, 2), middle("counter", -1e6, 1e6)
    if soc is None and capacity_ah and counter_ah is not None:
        soc = 1 + counter_ah / capacity_ah
    return replace(spectrum, temperature_degc=degc if own_degc is None else own_degc, soc=soc)
