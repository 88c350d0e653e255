/* All the modules of one cell, in their order: docs/modules.md, section 8. */
#include "bms_battery.h"

#include "bms_internal.h"

bms_status bms_battery_init(bms_battery *battery, const bms_cell *cell, size_t words) {
    bms_clear(battery, sizeof *battery);
    return bms_init(&battery->gauge, cell, words);
}

void bms_battery_parts(bms_battery *battery, bms_parts *parts) {
    parts->saver = &battery->saver;
    parts->gauge = &battery->gauge;
    parts->sensors = &battery->sensors;
    parts->protection = &battery->protection;
    parts->health = &battery->health;
    parts->display = &battery->display;
}

void bms_battery_new_cell(bms_battery *battery) {
    if (battery->gauge.phase != BMS_NO_CELL) {
        const int32_t sequence = battery->saver.sequence; /* The next record must outrank the old cell's. */
        bms_clear(battery, sizeof *battery);
        bms_forget(&battery->gauge);
        battery->saver.sequence = sequence;
        battery->saver.soc_ppm = -BMS_PPM;
        battery->saver.since_ms = BMS_SAVE_WAIT_MS;
    }
}

void bms_before_gauge(bms_battery *battery, const bms_cell *cell, const bms_sample *sample, bms_sample *screened,
                      bms_report *report) {
    if (battery->gauge.phase == BMS_NO_CELL) {
        bms_clear(report, sizeof *report);
        bms_clear(screened, sizeof *screened);
    } else {
        const int32_t suspects = bms_screen(&battery->sensors, &battery->gauge, cell, sample, screened);
        bms_protect(&battery->protection, cell, sample, suspects, &report->protection);
    }
}

void bms_after_gauge(bms_battery *battery, const bms_cell *cell, const bms_sample *screened, bms_report *report) {
    bms_gauge *gauge = &battery->gauge;
    if (gauge->phase != BMS_NO_CELL) {
        bms_health_step(&battery->health, gauge, cell, screened, &report->gauge, &report->health);
        bms_display_step(&battery->display, gauge, cell, screened, &report->display);
        report->save_due = bms_save_due(&battery->saver, gauge, screened->dt_ms) ? 1 : 0;
        report->display.charge_ua *= report->protection.may_charge;
        report->display.discharge_ua *= report->protection.may_discharge;
    }
}

void bms_battery_step(bms_battery *battery, const bms_cell *cell, const bms_sample *sample, bms_report *report) {
    bms_sample screened;
    bms_before_gauge(battery, cell, sample, &screened, report);
    bms_step(&battery->gauge, cell, &screened, &report->gauge);
    bms_after_gauge(battery, cell, &screened, report);
}
