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

/* Bring a sample within the kernel's ranges. Returns whether that changed it. */
bool bms_limit(const bms_sample *sample, bms_sample *limited) {
    limited->dt_ms = bms_clamp(sample->dt_ms, 0, BMS_MOST_DT_MS);
    limited->current_ua = sample->current_ua;
    limited->voltage_uv = bms_clamp(sample->voltage_uv, 0, BMS_MOST_UV);
    limited->temperature_mdegc = bms_clamp(sample->temperature_mdegc, -BMS_MOST_MDEGC, BMS_MOST_MDEGC);
    return (limited->dt_ms != sample->dt_ms) || (limited->voltage_uv != sample->voltage_uv) ||
           (limited->temperature_mdegc != sample->temperature_mdegc);
}

/* `window` and `current_ua` come in as the last sample, which is its own mean if it fills the window. */
static void close_window(bms_gauge *gauge, const bms_slice *slice, bms_window *window, int32_t current_ua) {
    const bms_cell *cell = slice->cell;
    const bool blind = gauge->window_uv_ms < 0;
    int32_t mean_ua = current_ua;
    if (gauge->window_ms != window->dt_ms) {
        window->dt_ms = gauge->window_ms;
        window->voltage_uv = bms_quotient(gauge->window_uv_ms, window->dt_ms);
        mean_ua = bms_quotient(gauge->window_nc, window->dt_ms);
        window->rate = bms_c_rate(cell, mean_ua);
    }
    gauge->window_nc = gauge->window_uv_ms = 0;
    gauge->window_ms = gauge->flags = 0;

    bms_view view;
    {
        bms_point point;
        bms_advance(gauge, slice, window, &point);
        bms_observe(gauge, slice, &point, window->rate, &view);
    }
    const int32_t full_ua = bms_field(cell, BMS_FULL_UA);
    if (!blind && (mean_ua <= full_ua) && (mean_ua > (full_ua >> 3)) &&
        (window->voltage_uv >= bms_field(cell, BMS_FULL_UV))) {
        gauge->taper_ms = bms_min(gauge->taper_ms + window->dt_ms, TAPER_MS);
    } else {
        gauge->taper_ms = 0;
    }
    if (gauge->taper_ms == TAPER_MS) {
        gauge->soc = BMS_ONE;
        bms_isolate(gauge, BMS_SOC, (int64_t)FULL_SIGMA * FULL_SIGMA);
        gauge->flags |= BMS_FLAG_FULL;
    } else if (blind) {
        gauge->flags |= BMS_FLAG_NO_VOLTAGE;
    } else {
        bms_correct(gauge, cell, window, &view);
    }
    bms_settle(gauge);
}

void bms_step(bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_reading *reading) {
    if (gauge->phase == BMS_NO_CELL) {
        reading->soc_ppm = reading->counted_ppm = reading->model_uv = 0;
        reading->bound_ppm = BMS_PPM;
        reading->flags = BMS_FLAG_NO_CELL;
    } else {
        bms_sample taken;
        const int32_t rate = bms_c_rate(cell, sample->current_ua);
        const bool limited = bms_limit(sample, &taken) || (bms_abs(rate) == BMS_ONE);
        bms_window window = {taken.dt_ms, rate, taken.voltage_uv, 0};
        bms_slice slice;
        if (gauge->phase != BMS_RUNNING) {
            bms_slice_at(&slice, cell, taken.temperature_mdegc, gauge->growth);
            bms_start(gauge, &slice, rate, taken.voltage_uv);
        } else {
            bms_count(gauge, cell, taken.dt_ms, taken.current_ua, taken.voltage_uv);
            if (gauge->window_ms >= BMS_WINDOW_MS) {
                bms_slice_at(&slice, cell, taken.temperature_mdegc, gauge->growth);
                close_window(gauge, &slice, &window, taken.current_ua);
            }
        }
        bool counter_full;
        reading->soc_ppm = bms_mul(gauge->soc, BMS_PPM);
        reading->bound_ppm = bms_mul(gauge->sigma, 3 * BMS_PPM);
        reading->counted_ppm = bms_counted_ppm(gauge, cell, &counter_full);
        reading->model_uv = gauge->source_uv + bms_drop(gauge->r0_uv, rate);
        reading->flags = gauge->flags & ~BMS_STARTED;
        if (limited || counter_full) {
            reading->flags |= BMS_FLAG_SATURATED;
        }
        if ((gauge->soc == BMS_SOC_MIN) || (gauge->soc == BMS_SOC_MAX)) {
            reading->flags |= BMS_FLAG_SOC_LIMIT;
        }
    }
}
