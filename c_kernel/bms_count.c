/* Coulomb counting: docs/arithmetic.md, section 4. */
#include "bms_internal.h"

#define MOST_NC BMS_BIT64(62)

int32_t bms_c_rate(const bms_cell *cell, int32_t current_ua) {
    return bms_scale(current_ua, bms_field(cell, BMS_RATE_GAIN), bms_word(cell, BMS_RATE_SHIFT), BMS_ONE);
}

/* The part of a current, in any unit, that changes the stored charge. */
int32_t bms_stored(const bms_cell *cell, int32_t current) {
    return (current > 0) ? (current - bms_mul(current, bms_field(cell, BMS_CHARGE_LOSS))) : current;
}

void bms_count(bms_gauge *gauge, const bms_cell *cell, int32_t dt_ms, int32_t current_ua, int32_t voltage_uv) {
    const int64_t charge_nc = gauge->charge_nc + bms_wide(bms_stored(cell, current_ua), dt_ms);
    gauge->charge_nc = (charge_nc > MOST_NC) ? MOST_NC : ((charge_nc < -MOST_NC) ? -MOST_NC : charge_nc);
    gauge->window_nc += bms_wide(current_ua, dt_ms);
    gauge->window_uv_ms =
        ((voltage_uv > 0) && (gauge->window_uv_ms >= 0)) ? (gauge->window_uv_ms + bms_wide(voltage_uv, dt_ms)) : -1;
    gauge->window_ms += dt_ms;
}

int32_t bms_counted_ppm(const bms_gauge *gauge, const bms_cell *cell, bool *saturated) {
    const int64_t scaled = bms_mulw(gauge->charge_nc, bms_field(cell, BMS_COUNT_GAIN));
    const int64_t moved = ((scaled >> (bms_word(cell, BMS_COUNT_SHIFT) - 1)) + 1) >> 1;
    const int32_t counted_ppm = bms_narrow(gauge->start_ppm + moved, INT32_MAX);
    *saturated = (bms_abs(counted_ppm) == INT32_MAX) || (gauge->charge_nc == MOST_NC) || (gauge->charge_nc == -MOST_NC);
    return counted_ppm;
}
