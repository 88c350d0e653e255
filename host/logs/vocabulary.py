"""The names and units that columns go by.

A header is squeezed to its lower-case letters and digits, and must then be a known name followed by at most one
unit of that quantity. So `Model Voltage / V`, `dV/dt` and `Current (mA/g)` are never taken for a measurement.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeVar

from bms_core.samples import Floats

Values = TypeVar("Values", float, Floats)


@dataclass(frozen=True)
class Unit:
    """The SI value is (value + offset) * times / over. Dividing keeps 3712 mV equal to 3.712 V to the last bit."""

    symbol: str
    times: float = 1.0
    over: float = 1.0
    offset: float = 0.0

    def to_si(self, values: Values) -> Values:
        if (self.times, self.over, self.offset) == (1, 1, 0):
            return values
        return (values + self.offset) * self.times / self.over


@dataclass(frozen=True)
class Quantity:
    """`names` are regular expressions, the most trusted first. One that ends in `!` needs a unit beside it."""

    units: Mapping[str, Unit]
    names: tuple[str, ...]
    unit_alone: str = ""  # spellings of a unit that name the column by themselves, such as Amps


@dataclass(frozen=True)
class Meaning:
    """One reading of a header. `rank` indexes the quantity's names; `number` is a cell's or a sensor's."""

    quantity: str
    unit: Unit | None
    rank: int = -1
    number: int | None = None


def _units(*entries: tuple[Unit, str]) -> dict[str, Unit]:
    return {spelling: unit for unit, spellings in entries for spelling in spellings.split()}


def _prefixed(symbol: str, *words: str) -> dict[str, Unit]:
    spellings = [symbol.lower(), *words, *(word + "s" for word in words)]
    prefixes = {"": ("", 1, 1), "m": ("milli", 1, 1e3), "u": ("micro", 1, 1e6), "k": ("kilo", 1e3, 1)}
    return {
        prefix + spelling: Unit(short + symbol, times, over)
        for short, (long, times, over) in prefixes.items()
        for prefix in (short, long)
        for spelling in spellings
    }


SECONDS = _units(
    (Unit("s"), "s sec secs second seconds 秒"),
    (Unit("ms", over=1e3), "ms msec millis millisecond milliseconds"),
    (Unit("us", over=1e6), "us usec micros microsecond microseconds"),
    (Unit("min", 60), "min mins minute minutes"),
    (Unit("h", 3600), "h hr hrs hour hours"),
    (Unit("d", 86400), "d day days"),
)
AMPERES = _prefixed("A", "amp", "ampere")
VOLTS = _prefixed("V", "volt")
WATTS = _prefixed("W", "watt")
AMPERE_HOURS = _prefixed("Ah", "ahr", "amphr", "amphour", "amperehour")
DEGREES = _units(
    (Unit("degC"), "degc c oc celsius degreec degreesc degreecelsius degreescelsius"),
    (Unit("K", offset=-273.15), "k degk kelvin"),
    (Unit("degF", 5, 9, -32), "degf f of fahrenheit degreef degreesf degreesfahrenheit"),
    (Unit("mdegC", over=1e3), "mdegc mc"),
)
SHARES = _units(
    (Unit("%", over=100), "pct % percent"),
    (Unit("ppm", over=1e6), "ppm"),
    (Unit("fraction"), "fraction frac 1"),
)
SPEEDS = _units(
    (Unit("km/h", over=3.6), "kmh kph kmph kmhr kmperh kmperhour kilometersperhour kilometresperhour"),
    (Unit("m/s"), "mps ms ms1 msec meterspersecond metrespersecond"),
    (Unit("mph", 0.44704), "mph mih mihr milesperhour"),
)
# FASTSim's cycles call their grade cycGrade, and mean a fraction.
GRADES = _units((SHARES["fraction"], "fraction frac 1 cycgrade"), (SHARES["pct"], "pct % percent"))
PLAIN = {"1": Unit("1")}

_CELL = "(?:cell|battery|batt|bat)"
_SOURCE = "(?:cell|battery|batt|bat|pack|total|terminal|string|stack|measured|meas|actual)"
_TEMP = "(?:temperature|temperatur|temp|温度)"
_AIR = "(?:ambient|amb|chamber|environment|env|ev|room|air|oven)"

WHOLE_TEST_TIME = 0
NUMBERED_SENSOR = 3
NAMED_CELL = 0
NAMED_COUNTER = 0

QUANTITIES: dict[str, Quantity] = {
    "time": Quantity(
        SECONDS,
        (
            "(?:test|total|prog|program|run|elapsed|cumulative)time|timeelapsed|elapsed|总时间|测试时间|progzeit|programmdauer",
            "(?:test|cyc)!",
            "time|zeit|temps|时间|uptime|relativetime|reltime|timeofday|clock|clocktime|uhrzeit|相对时间",
            "t",
        ),
        "s sec secs seconds ms millis milliseconds micros minutes hours",
    ),
    "step_time": Quantity(SECONDS, ("steptime|tstep|timeinstep|schrittzeit|schrittdauer|工步时间", "step!")),
    "date": Quantity(
        SECONDS,
        (
            "unixtime|unix|epoch|unixtimestamp|epochtime",
            "date(?:and)?time(?:isostring)?|timestamp|(?:dpt|absolute|abs|real|sys|system)time|zeitstempel|绝对时间",
            "date|datum|日期",
        ),
    ),
    "current": Quantity(
        AMPERES,
        (
            f"{_SOURCE}?(?:current|curr|cur)|current{_SOURCE}|strom|courant|电流|電流|ток",
            f"i|i{_SOURCE}|{_SOURCE}i",
            "(?:load|shunt|avg|average)current|currentload|iload",
        ),
        "a amp amps ampere amperes ma mamps milliamps ua uamps",
    ),
    "voltage": Quantity(
        VOLTS,
        (
            "(?:pack|total|string|stack)(?:voltage|volt|v)|[vu](?:pack|total)",
            f"{_SOURCE}?(?:voltage|potential)|voltage{_SOURCE}|spannung|tension|电压|電圧|напряжение|ecell|eweece",
            f"[vu]{_SOURCE}?|{_SOURCE}(?:v|volt)|vol|ewe",
            f"e|{_SOURCE}!",
            "bus(?:voltage|v)|vbus|loadvoltage",
        ),
        "v volt volts mv mvolts millivolts",
    ),
    "cell_voltage": Quantity(
        VOLTS,
        (
            r"cell\d+(?:voltage|volt|v)?|(?:cell(?:voltage|volt|v)|(?:voltage|v|u)cell)\d+",
            r"(?:auxvoltage|voltage|volt|v|u|vc)\d+",
        ),
    ),
    "power": Quantity(WATTS, (f"{_SOURCE}?power|loadpower|leistung|功率", "p"), "w watts kw mw"),
    "temperature": Quantity(
        DEGREES,
        (
            rf"(?:surface|surf|skin|{_CELL}|pack)(?:{_TEMP}|t)\d*|(?:{_TEMP}|t)(?:surface|surf|{_CELL})\d*",
            rf"cell\d+{_TEMP}",
            f"{_TEMP}(?:measured)?|температура",
            rf"(?:aux|log){_TEMP}\d*|{_TEMP}t?\d+|(?:aux)?t\d+|(?:thermocouple|thermistor|ntc)\d*",
            r"aux\d+!",
            rf"{_AIR}(?:{_TEMP}|t)\d*|(?:{_TEMP}|t){_AIR}|ambient|chamber!",
            "t",
        ),
        "degc celsius",
    ),
    "net_capacity": Quantity(AMPERE_HOURS, ("netcapacity|netcharge", "qqo|qq0|ahaccu|ahakku|ah")),
    "step": Quantity(PLAIN, ("step(?:count|index|id|number|no)?|ns|schritt|工步号",)),
    "cycle": Quantity(PLAIN, ("(?:cycle|cyc)(?:count|index|id|number|no|c|p)?",)),
    "state": Quantity(
        PLAIN, ("state|status|md|(?:step|work)?mode|step(?:type|name|state)|command|direction|zustand|工步类型|状态",)
    ),
    "true_soc": Quantity(SHARES, ("(?:true|reference|ref)soc|soc(?:true|reference|ref)",)),
    "soc": Quantity(SHARES, ("soc|stateofcharge",)),
    "soc_bound": Quantity(SHARES, ("(?:soc)?bound",)),
    "counted_soc": Quantity(SHARES, ("counted(?:soc)?",)),
    "model_voltage": Quantity(VOLTS, ("modelvoltage", "model!")),
    "learned_capacity": Quantity(AMPERE_HOURS, ("learnedcapacity",)),
    "setpoint": Quantity(AMPERES, ("setpoint",)),
    # A bare speed could be in any of its units, so it is never taken.
    "speed": Quantity(
        SPEEDS,
        (
            "(?:target|reference|ref|cycle|cyc|schedule|set)(?:speed|velocity)?!",
            "(?:vehicle|veh|car|gps|actual)?(?:speed|spd|velocity|vel)|geschwindigkeit|vitesse|车速|速度|v!",
        ),
        "kmh kph kmph mps mph",
    ),
    "grade": Quantity(GRADES, ("(?:road)?(?:grade|gradient|slope)|steigung",), "cycgrade"),
    "charger": Quantity(PLAIN, ("charger(?:status|state|pin)?",)),
    "flags": Quantity(PLAIN, ("flags",)),
}

DISCHARGING = re.compile(r"^d$|^d[_ -]|^c[cprv]+d$|^dis$|dch|dsg|dis ?ch|^ela$|entlad|放电|放電")
CHARGING = re.compile(r"^c$|^c[_ -]|^c[cprv]+c$|chg|^cha$|charg|^lad|充电|充電")

# Words by which the right legacy code page is recognised.
NON_ASCII_WORDS = frozenset(
    re.findall(r"[^\x00-\x7f]+", " ".join(name for entry in QUANTITIES.values() for name in entry.names))
) | {"°c", "°f", "℃", "µa", "μa", "µv", "μv", "放电", "放電"}

_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]](.*)")
_CLOCK_LAYOUT = re.compile(r"[(\[/ ][\sdy/.:-]*h+:m[a-z:.]*[)\]]?")


def squeeze(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("â", "").replace("\u03bc", "u")
    # A micro sign lost to a code page must not turn microamperes into amperes.
    text = re.sub(r"[?\ufffd]+(?=[av]h?\b)", "u", text)
    return re.sub(r"[^\w%]|_", "", text)


def is_unit(text: str) -> bool:
    spelling = squeeze(text)
    return spelling != "1" and any(spelling in entry.units for entry in QUANTITIES.values())


@lru_cache(maxsize=4096)
def meanings(header: str) -> tuple[Meaning, ...]:
    """What a header may mean: at most one reading for each quantity."""
    # Bars mark the amplitude of an alternating signal.
    if len(header) > 80 or "|" in header:
        return ()
    header = _CLOCK_LAYOUT.sub("", header.lower())
    if parts := _BRACKETED.fullmatch(header):
        header = f"{parts[1]} {parts[3]} {parts[2]}"
    text = squeeze(header)
    return tuple(filter(None, (_meaning(text, quantity) for quantity in QUANTITIES))) if text else ()


def _meaning(text: str, quantity: str) -> Meaning | None:
    entry = QUANTITIES[quantity]
    if text in entry.unit_alone.split():
        return Meaning(quantity, entry.units[text], min(2, len(entry.names)))
    splits = [(text[:cut], entry.units[text[cut:]]) for cut in range(1, len(text)) if text[cut:] in entry.units]
    for rank, pattern in enumerate(entry.names):
        for name, unit in splits if pattern.endswith("!") else [*splits, (text, None)]:
            if _compiled(pattern).fullmatch(name):
                number = re.search(r"[0-9]+", name)
                return Meaning(quantity, unit, rank, int(number[0]) if number else None)
    for name, unit in splits:
        if name in entry.unit_alone.split() and len(name) > 2:
            return Meaning(quantity, unit, len(entry.names))
    return None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.removesuffix("!"))
