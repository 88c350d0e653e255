/* Coulomb counting, and the reading: docs/arithmetic.md, sections 4 and 10. */
#include "bms_internal.h"

#define MOST_NC BMS_BIT64(62)
#define HOURS_BITS 51 /* The most with which an hour's share fits 30 bits. */
#define HOURS_PER_MS BMS_FIXED(HOURS_BITS, 1, BMS_HOUR_MS)
#define PPM_BITS 49
#define ONE_PPM BMS_FIXED(PPM_BITS, 1, BMS_PPM)

/* A current over the cell file's capacity, Q24. */
int32_t bms_c_rate(const bms_cell *cell, int32_t current_ua) {
    return bms_scale(current_ua, bms_field(cell, BMS_RATE_GAIN), bms_word(cell, BMS_RATE_SHIFT), BMS_MOST_RATE);
}

/* The part of a current, in any unit, that changes the stored charge. */
int32_t bms_stored(const bms_cell *cell, int32_t current) {
    return (current > 0) ? (current - bms_mul(current, bms_field(cell, BMS_CHARGE_LOSS))) : current;
}

/* The share of the cell file's capacity that a rate moves in some time. Q30, within 1. */
int32_t bms_charge_of(int32_t rate, int32_t dt_ms) {
    return bms_scale(bms_mul(rate, HOURS_PER_MS), dt_ms, (BMS_Q24_BITS + HOURS_BITS) - (2 * BMS_Q30_BITS), BMS_ONE);
}

/* Parts per million as Q30. */
int32_t bms_from_ppm(int32_t ppm) {
    return bms_scale(ppm, ONE_PPM, PPM_BITS - BMS_Q30_BITS, BMS_SOC_MAX);
}

/* Bring a sample within the kernel's ranges. */
void bms_limit(const bms_sample *sample, bms_sample *limited) {
    limited->dt_ms = bms_clamp(sample->dt_ms, 0, BMS_MOST_DT_MS);
    limited->current_ua = sample->current_ua;
    limited->voltage_uv = bms_clamp(sample->voltage_uv, 0, BMS_MOST_UV);
    limited->temperature_mdegc = bms_within(sample->temperature_mdegc, BMS_MOST_MDEGC);
}

void bms_add_charge(bms_gauge *gauge, const bms_cell *cell, int32_t current_ua, int32_t dt_ms) {
    const int64_t charge_nc = gauge->charge_nc + bms_wide(bms_stored(cell, current_ua), dt_ms);
    gauge->charge_nc = (charge_nc > MOST_NC) ? MOST_NC : ((charge_nc < -MOST_NC) ? -MOST_NC : charge_nc);
}

/* Count a sample. Returns whether it closes a window, which `window` then holds. The first sample is one by itself. */
bool bms_count(bms_gauge *gauge, const bms_cell *cell, const bms_sample *limited, bms_window *window) {
    const int32_t dt_ms = limited->dt_ms;
    bool closed = true;
    window->dt_ms = dt_ms;
    window->current_ua = limited->current_ua;
    window->voltage_uv = limited->voltage_uv;
    if (gauge->phase == BMS_RUNNING) {
        const bool missing = (limited->voltage_uv == 0) || (gauge->window_uv_ms < 0);
        bms_add_charge(gauge, cell, limited->current_ua, dt_ms);
        if ((gauge->window_ms == 0) && (dt_ms >= BMS_WINDOW_MS)) {
            window->voltage_uv = missing ? 0 : limited->voltage_uv; /* One sample is its own mean. */
        } else {
            gauge->window_ms += dt_ms;
            gauge->window_nc += bms_wide(limited->current_ua, dt_ms);
            gauge->window_uv_ms = missing ? -1 : (gauge->window_uv_ms + bms_wide(limited->voltage_uv, dt_ms));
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
        window->rate = bms_c_rate(cell, window->current_ua);
    }
    return closed;
}

int32_t bms_counted_ppm(const bms_gauge *gauge, const bms_cell *cell) {
    const int64_t scaled = bms_mulw(gauge->charge_nc, bms_field(cell, BMS_COUNT_GAIN));
    return bms_narrow(gauge->start_ppm + (((scaled >> (bms_word(cell, BMS_COUNT_SHIFT) - 1)) + 1) >> 1), INT32_MAX);
}

static bool out_of_range(const bms_sample *sample) {
    return ((uint32_t)sample->dt_ms > (uint32_t)BMS_MOST_DT_MS) ||
           ((uint32_t)sample->voltage_uv > (uint32_t)BMS_MOST_UV) || (sample->temperature_mdegc > BMS_MOST_MDEGC) ||
           (sample->temperature_mdegc < -BMS_MOST_MDEGC);
}

void bms_read(const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_reading *reading) {
    if (gauge->phase == BMS_NO_CELL) {
        bms_clear(reading, sizeof *reading);
        reading->bound_ppm = BMS_PPM;
        reading->flags = BMS_FLAG_NO_CELL;
    } else {
        const int32_t rate = bms_c_rate(cell, sample->current_ua);
        reading->soc_ppm = bms_mul(gauge->soc, BMS_PPM);
        reading->bound_ppm = bms_mul(gauge->sigma, BMS_BOUND_SIGMAS * BMS_PPM);
        reading->counted_ppm = bms_counted_ppm(gauge, cell);
        reading->model_uv = gauge->source_uv + bms_drop(gauge->r0_uv, rate);
        reading->flags = gauge->flags & ~BMS_STARTED;
        if (out_of_range(sample) || (bms_abs(rate) == BMS_MOST_RATE) || (bms_abs(reading->counted_ppm) == INT32_MAX) ||
            (gauge->charge_nc == MOST_NC) || (gauge->charge_nc == -MOST_NC)) {
            reading->flags |= BMS_FLAG_SATURATED;
        }
        if ((gauge->soc == BMS_SOC_MIN) || (gauge->soc == BMS_SOC_MAX)) {
            reading->flags |= BMS_FLAG_SOC_LIMIT;
        }
    }
}
