/* Implausible and stuck sensors: docs/modules.md, section 2. */
#include "bms_battery.h"
#include "bms_internal.h"

#define QUICK_MS 10000 /* Over a longer interval, a change is no step. */
#define STILL_MS 8000  /* A slow converter may hold its reading for some seconds. */
#define STILL_STEPS 2
#define SWINGS 4

static int32_t rate_of(const bms_cell *cell, int32_t current_ua) {
    return bms_clamp(bms_c_rate(cell, current_ua), -BMS_BIT(29), BMS_BIT(29));
}

/* A voltage is stuck if it keeps its exact value through current steps, or through a charge that must move it. */
static bool voltage_stuck(bms_sensors *sensors, const bms_gauge *gauge, const bms_cell *cell, const bms_sample *now) {
    const bool regulated = (now->current_ua > 0) && (now->voltage_uv >= bms_field(cell, BMS_FULL_UV));
    const int32_t most_uv = bms_field(cell, BMS_MAX_UV);
    if ((now->voltage_uv != sensors->last_uv) || regulated || (gauge->phase != BMS_RUNNING)) {
        sensors->still_ms = sensors->still_steps = 0;
    } else if (sensors->still_steps < STILL_STEPS) {
        const int32_t counted_ppm = bms_counted_ppm(gauge, cell);
        if (sensors->still_ms == 0) {
            sensors->still_soc = gauge->soc;
            sensors->still_ppm = counted_ppm;
        }
        const int32_t step = rate_of(cell, now->current_ua) - rate_of(cell, sensors->good_ua);
        if ((now->dt_ms <= QUICK_MS) && (bms_abs(bms_drop(gauge->r0_uv, step)) > (most_uv >> 7))) {
            sensors->still_steps++;
        }
        const int32_t moved_ppm = bms_narrow((int64_t)counted_ppm - sensors->still_ppm, BMS_PPM / 2);
        if (bms_abs(moved_ppm) > 20000) {
            bms_slice slice;
            bms_slice_at(&slice, cell, now->temperature_mdegc, 0);
            const int32_t then_uv = bms_ocv(&slice, sensors->still_soc);
            if (bms_abs(bms_ocv(&slice, sensors->still_soc + bms_from_ppm(moved_ppm)) - then_uv) > (most_uv >> 6)) {
                sensors->still_steps = STILL_STEPS;
            }
        }
        sensors->still_ms = bms_min(sensors->still_ms + now->dt_ms, STILL_MS);
    } else {
        sensors->still_ms = bms_min(sensors->still_ms + now->dt_ms, STILL_MS);
    }
    return (sensors->still_steps == STILL_STEPS) && (sensors->still_ms == STILL_MS);
}

/* A current is stuck if it keeps its exact value while the voltage jumps up and down. `swings` has the last jump's
 * sign. */
static bool current_stuck(bms_sensors *sensors, const bms_cell *cell, const bms_sample *now) {
    const int32_t jump_uv = now->voltage_uv - sensors->last_uv, swings = sensors->swings;
    if (now->current_ua != sensors->last_ua) {
        sensors->swings = 0;
    } else if ((now->dt_ms <= QUICK_MS) && (now->voltage_uv > 0) && (sensors->last_uv > 0) &&
               (bms_abs(jump_uv) > (bms_field(cell, BMS_MAX_UV) >> 6)) &&
               ((jump_uv > 0) ? (swings <= 0) : (swings >= 0))) {
        const int32_t count = bms_min(bms_abs(swings) + 1, SWINGS);
        sensors->swings = (jump_uv > 0) ? count : -count;
    } else {
        /* No news of the current. */
    }
    return bms_abs(sensors->swings) == SWINGS;
}

int32_t bms_screen(bms_sensors *sensors, const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample,
                   bms_sample *screened) {
    const int32_t most_uv = bms_field(cell, BMS_MAX_UV), quarter_ua = sample->current_ua >> 2;
    int32_t suspects = 0;
    bms_sample now;
    bms_limit(sample, &now);
    if (sensors->phase == 0) {
        sensors->good_mdegc = 25000;
        sensors->phase = 1;
    }
    if ((now.voltage_uv <= (bms_field(cell, BMS_MIN_UV) >> 1)) || (now.voltage_uv > (most_uv + (most_uv >> 2)))) {
        now.voltage_uv = 0;
    }
    if ((now.temperature_mdegc < bms_min(bms_field(cell, BMS_COLDEST_MDEGC) - 10000, -INT32_C(50000))) ||
        (now.temperature_mdegc > INT32_C(125000))) {
        now.temperature_mdegc = sensors->good_mdegc;
        suspects |= BMS_FAULT_TEMPERATURE_SENSOR;
    }
    if (current_stuck(sensors, cell, &now)) {
        suspects |= BMS_FAULT_CURRENT_SENSOR;
    }
    if ((bms_abs(rate_of(cell, now.current_ua)) == BMS_BIT(29)) &&
        ((quarter_ua > bms_field(cell, BMS_CHARGE_UA)) || (quarter_ua < bms_field(cell, BMS_DISCHARGE_UA)))) {
        now.current_ua = sensors->good_ua;
        suspects |= BMS_FAULT_CURRENT_SENSOR;
    }
    const bool blind = voltage_stuck(sensors, gauge, cell, &now) || (now.voltage_uv == 0);
    sensors->last_uv = now.voltage_uv;
    sensors->last_ua = sample->current_ua;
    sensors->good_ua = now.current_ua;
    sensors->good_mdegc = now.temperature_mdegc;
    screened->dt_ms = sample->dt_ms;
    screened->current_ua = now.current_ua;
    screened->voltage_uv = blind ? 0 : now.voltage_uv;
    screened->temperature_mdegc = now.temperature_mdegc;
    return blind ? (suspects | BMS_FAULT_VOLTAGE_SENSOR) : suspects;
}
