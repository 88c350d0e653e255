"""Protection (docs/modules.md, section 3)."""

from ..cell.tables import DELAYS, RELEASES, TRIPS
from ..gauge.records import Fault
from .fixed import clamp
from .signature import Record, Sample, Table, jit_inner
from .table import field, word

SEEN = 65536
QUANTITY = (0, 0, 1, 1, 2, 2, 2, 2, 0, 1, 2)
"""What each fault watches: the voltage, the current or the temperature."""

_SENSORS = Fault.VOLTAGE_SENSOR | Fault.CURRENT_SENSOR | Fault.TEMPERATURE_SENSOR
STOPS_CHARGE = int(Fault.OVERVOLTAGE | Fault.CHARGE_CURRENT | Fault.CHARGE_HOT | Fault.CHARGE_COLD | _SENSORS)
STOPS_DISCHARGE = int(
    Fault.UNDERVOLTAGE | Fault.DISCHARGE_CURRENT | Fault.DISCHARGE_HOT | Fault.DISCHARGE_COLD | _SENSORS
)


@jit_inner
def protect(protection: Record, cell: Table, sample: Sample, suspects: int) -> tuple[int, bool, bool]:
    """Take the sample as measured. Return the faults, `may_charge` and `may_discharge`."""
    dt_ms, current_ua, voltage_uv, temperature_mdegc = sample
    quantities = voltage_uv, current_ua, temperature_mdegc
    dt = 65536 if protection.faults == 0 else clamp(dt_ms, 0, 65536)
    faults, waited_ms = protection.faults | SEEN, protection.waited_ms
    for k in range(len(QUANTITY)):
        tripped = faults & (1 << k) != 0
        if k >= 8:
            beyond = suspects & (1 << k) != 0
        else:
            level = field(cell, (RELEASES if tripped else TRIPS) + 2 * k)
            beyond = quantities[QUANTITY[k]] < level if k & 1 else quantities[QUANTITY[k]] > level
        waited_ms[k] = waited_ms[k] + dt if beyond != tripped else 0
        if beyond != tripped and waited_ms[k] >= word(cell, DELAYS + (3 if tripped else QUANTITY[k])):
            faults ^= 1 << k
            waited_ms[k] = 0
    protection.faults = faults
    return faults & ~SEEN, faults & STOPS_CHARGE == 0, faults & STOPS_DISCHARGE == 0
