/* All the modules of one cell that has no current sensor: docs/modules.md, section 8. */
#include "bms_battery.h"
#include "bms_internal.h"

void bms_battery_step_voltage(bms_battery *battery, const bms_cell *cell, const bms_sample *sample, int32_t charger,
                              bms_report *report) {
    const bms_sample measured = {sample->dt_ms, 0, sample->voltage_uv, sample->temperature_mdegc};
    bms_sample screened;
    bms_before_gauge(battery, cell, &measured, &screened, report);
    screened.current_ua = bms_step_voltage(&battery->gauge, cell, &screened, charger, &report->gauge);
    bms_after_gauge(battery, cell, &screened, report);
}
