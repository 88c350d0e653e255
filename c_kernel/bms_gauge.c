/* A step of the gauge: docs/arithmetic.md, sections 3 and 9. */
#include "bms_internal.h"

#define TAPER_MS 20000
#define FULL_SIGMA INT32_C(5368709) /* 0.5 %, Q30 */

void bms_clear(void *memory, size_t bytes) {
    /* Volatile, or the compiler would turn the loop into a call of the C library's memset. */
    volatile uint8_t *byte = (volatile uint8_t *)memory;
    for (size_t at = 0U; at < bytes; at++) {
        byte[at] = 0U;
    }
}

bms_status bms_init(bms_gauge *gauge, const bms_cell *cell, size_t words) {
    const bms_status status = bms_check(cell, words);
    bms_clear(gauge, sizeof *gauge);
    gauge->phase = (status == BMS_OK) ? BMS_READY : BMS_NO_CELL;
    return status;
}

/* Whether the charge has looked finished for long enough. */
static bool tapered(bms_gauge *gauge, const bms_cell *cell, const bms_window *window) {
    const int32_t full_ua = bms_field(cell, BMS_FULL_UA);
    const bool tapering = (window->current_ua <= full_ua) && (window->current_ua > (full_ua >> 3)) &&
                          (window->voltage_uv >= bms_field(cell, BMS_FULL_UV));
    gauge->taper_ms = tapering ? bms_min(gauge->taper_ms + window->dt_ms, TAPER_MS) : 0;
    return gauge->taper_ms == TAPER_MS;
}

/* Carry the states over a window. Returns whether a correction is due, for which `window` is then ready. */
static bool predict(bms_gauge *gauge, bms_tables *tables, bms_window *window) {
    const bool full = tapered(gauge, tables->slice.cell, window);
    bool due = false;
    bms_advance(gauge, tables, window);
    gauge->flags &= BMS_FLAG_REOPENED;
    if (window->dt_ms != 0) {
        bms_spread(gauge, tables->slice.cell, window);
        gauge->flags = 0;
    }
    if (full) {
        gauge->soc = BMS_ONE;
        bms_isolate(gauge, BMS_SOC, FULL_SIGMA);
        bms_settle(gauge);
        gauge->flags = BMS_FLAG_FULL;
    } else if (window->voltage_uv == 0) {
        bms_settle(gauge);
        gauge->flags = BMS_FLAG_NO_VOLTAGE;
    } else {
        due = window->dt_ms != 0;
    }
    return due;
}

static void correct(bms_gauge *gauge, const bms_cell *cell, bms_window *window) {
    bms_projection seen;
    bms_project(gauge, window, &seen);
    bms_adapt(gauge, cell, window, &seen);
    bms_gains(seen.u, &seen.variance_uv2, window);
    bms_shrink(gauge, window);
    bms_follow(gauge, window);
    if (bms_move(gauge, window)) {
        /* The covariance starts with the SOC's row. */
        bms_gains(gauge->covariance, &gauge->covariance[BMS_P00], window);
        bms_follow(gauge, window);
    }
    bms_reopen(gauge, window, &seen);
    bms_settle(gauge);
}

/* Returns whether a correction is due. Its tables are gone by then, so the correction can have their stack. */
static bool model(bms_gauge *gauge, const bms_cell *cell, int32_t temperature_mdegc, bms_window *window) {
    bms_tables tables;
    bool due = false;
    bms_slice_at(&tables.slice, cell, temperature_mdegc, gauge->growth);
    if (gauge->phase != BMS_RUNNING) {
        bms_start(gauge, &tables, window);
    } else if (predict(gauge, &tables, window)) {
        bms_observe(gauge, &tables, window);
        due = true;
    } else {
        /* Between two corrections. */
    }
    return due;
}

void bms_step(bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_reading *reading) {
    if (gauge->phase == BMS_NO_CELL) {
        bms_clear(reading, sizeof *reading);
        reading->bound_ppm = BMS_PPM;
        reading->flags = BMS_FLAG_NO_CELL;
    } else {
        bms_window window;
        if (bms_count(gauge, cell, sample, &window) && model(gauge, cell, sample->temperature_mdegc, &window)) {
            correct(gauge, cell, &window);
        }
        if (window.current_ua != sample->current_ua) {
            window.rate = bms_c_rate(cell, sample->current_ua);
        }
        bms_read(gauge, cell, sample, reading);
        reading->model_uv = gauge->source_uv + bms_drop(gauge->r0_uv, window.rate);
        if (bms_abs(window.rate) == BMS_ONE) {
            reading->flags |= BMS_FLAG_SATURATED;
        }
    }
}
