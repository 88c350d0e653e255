/* Coulomb counting, and the reading: docs/arithmetic.md, sections 4 and 9. */
#include "bms_internal.h"

#define MOST_NC BMS_BIT64(62)

int32_t bms_c_rate(const bms_cell *cell, int32_t current_ua) {
    return bms_scale(current_ua, bms_field(cell, BMS_RATE_GAIN), bms_word(cell, BMS_RATE_SHIFT), BMS_ONE);
}

/* The part of a current, in any unit, that changes the stored charge. */
int32_t bms_stored(const bms_cell *cell, int32_t current) {
    return (current > 0) ? (current - bms_mul(current, bms_field(cell, BMS_CHARGE_LOSS))) : current;
}

/* Count a sample. Returns whether the model has work to do, which `window` then holds. */
bool bms_count(bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_window *window) {
    const int32_t dt_ms = bms_clamp(sample->dt_ms, 0, BMS_MOST_DT_MS);
    bool closed = true;
    window->dt_ms = dt_ms;
    window->current_ua = sample->current_ua;
    window->voltage_uv = bms_clamp(sample->voltage_uv, 0, BMS_MOST_UV);
    if (gauge->phase == BMS_RUNNING) {
        const int64_t charge_nc = gauge->charge_nc + bms_wide(bms_stored(cell, window->current_ua), dt_ms);
        gauge->charge_nc = (charge_nc > MOST_NC) ? MOST_NC : ((charge_nc < -MOST_NC) ? -MOST_NC : charge_nc);
        if (gauge->window_uv_ms < 0) {
            window->voltage_uv = 0;
        }
        /* A sample that fills the window alone is its own mean. */
        if ((gauge->window_ms != 0) || (dt_ms < BMS_WINDOW_MS)) {
            gauge->window_ms += dt_ms;
            gauge->window_nc += bms_wide(window->current_ua, dt_ms);
            gauge->window_uv_ms =
                (window->voltage_uv == 0) ? -1 : (gauge->window_uv_ms + bms_wide(window->voltage_uv, dt_ms));
            closed = gauge->window_ms >= BMS_WINDOW_MS;
            if (closed) {
                window->dt_ms = gauge->window_ms;
                window->current_ua = bms_quotient(gauge->window_nc, window->dt_ms);
                window->voltage_uv = bms_quotient(gauge->window_uv_ms, window->dt_ms);
            }
        }
    }
    if (closed) {
        gauge->window_nc = gauge->window_uv_ms = 0;
        gauge->window_ms = 0;
    }
    window->rate = bms_c_rate(cell, window->current_ua);
    return closed;
}

int32_t bms_counted_ppm(const bms_gauge *gauge, const bms_cell *cell) {
    const int64_t scaled = bms_mulw(gauge->charge_nc, bms_field(cell, BMS_COUNT_GAIN));
    return bms_narrow(gauge->start_ppm + (((scaled >> (bms_word(cell, BMS_COUNT_SHIFT) - 1)) + 1) >> 1), INT32_MAX);
}

/* All of the reading that does not depend on the sample's current. */
void bms_read(const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_reading *reading) {
    int32_t flags = gauge->flags & ~BMS_STARTED;
    reading->soc_ppm = bms_mul(gauge->soc, BMS_PPM);
    reading->bound_ppm = bms_mul(gauge->sigma, 3 * BMS_PPM);
    reading->counted_ppm = bms_counted_ppm(gauge, cell);
    if (((uint32_t)sample->dt_ms > (uint32_t)BMS_MOST_DT_MS) ||
        ((uint32_t)sample->voltage_uv > (uint32_t)BMS_MOST_UV) || (sample->temperature_mdegc > BMS_MOST_MDEGC) ||
        (sample->temperature_mdegc < -BMS_MOST_MDEGC) || (bms_abs(reading->counted_ppm) == INT32_MAX) ||
        (gauge->charge_nc == MOST_NC) || (gauge->charge_nc == -MOST_NC)) {
        flags |= BMS_FLAG_SATURATED;
    }
    if ((gauge->soc == BMS_SOC_MIN) || (gauge->soc == BMS_SOC_MAX)) {
        flags |= BMS_FLAG_SOC_LIMIT;
    }
    reading->flags = flags;
}
