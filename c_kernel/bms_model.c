/* The 1RC model: docs/arithmetic.md, section 6. */
#include "bms_internal.h"

#define HOUR_MS INT32_C(3600000)
#define HOURS_PER_MS INT32_C(1250999896) /* Q52 */
#define SOC_PER_MS INT32_C(625499948)    /* At 1C, Q51. */
#define WHOLE_BRANCH BMS_BIT(24)
#define LEAST_SECANT BMS_BIT(21)

/* A rested cell counts as loaded with C/32. */
static int32_t under_load(const bms_gauge *gauge, int32_t ohm_uv) {
    return bms_mul(2 * ohm_uv, gauge->load + BMS_BIT(24));
}

int32_t bms_fast_noise(const bms_gauge *gauge, const bms_point *point, int32_t rate) {
    const int32_t step_uv = bms_drop(point->column[BMS_R0], bms_abs(rate)) >> 2;
    return bms_min(under_load(gauge, point->column[BMS_FAST_NOISE]) + step_uv, BMS_BIT(21));
}

int32_t bms_unknown_branch_uv(const bms_cell *cell) {
    return bms_min(bms_field(cell, BMS_HYSTERESIS_UV), 32 * bms_field(cell, BMS_NOISE_UV));
}

/* A C-rate of the cell file's capacity, as one of the learned capacity. */
int32_t bms_worn(const bms_gauge *gauge, int32_t rate) {
    return (gauge->wear == 0) ? rate : bms_scale(rate, BMS_BIT(28) + gauge->wear, 28, BMS_ONE);
}

/* Only counted charge may lift the SOC above full. */
int32_t bms_within_range(const bms_gauge *gauge, int32_t change) {
    return bms_clamp(change, BMS_SOC_MIN - gauge->soc, bms_max(BMS_ONE - gauge->soc, 0));
}

/* Also looks the tables up at the new SOC, into `point`. */
void bms_advance(bms_gauge *gauge, const bms_slice *slice, bms_window *window, bms_point *point) {
    const int32_t dt_ms = window->dt_ms, rate = window->rate;
    bms_motion motion;
    motion.hours = bms_mul(bms_min(dt_ms, HOUR_MS) * 256, HOURS_PER_MS);
    const int32_t counted =
        bms_scale(bms_mul(bms_worn(gauge, bms_stored(slice->cell, rate)), SOC_PER_MS), dt_ms, 15, BMS_ONE);
    gauge->soc += bms_clamp(counted, BMS_SOC_MIN - gauge->soc, BMS_SOC_MAX - gauge->soc);
    const int32_t wanted = bms_mul(gauge->offset, motion.hours), drift = bms_within_range(gauge, wanted);
    window->refused = wanted - drift;
    gauge->soc += drift;
    motion.moved = counted + drift;

    const int32_t room = bms_clamp((BMS_ONE - gauge->soc) >> 2, 0, WHOLE_BRANCH);
    gauge->branch = bms_clamp(gauge->branch + (motion.moved >> 2), 0, room);
    gauge->branch_doubt = bms_clamp(gauge->branch_doubt - (bms_abs(motion.moved) >> 2), 0, room);

    bms_lookup(slice, gauge->soc, BMS_COLUMNS, point);
    motion.lag_keep = bms_decay(bms_wide(point->column[BMS_RC_RATE], dt_ms));
    gauge->lag = bms_mul(gauge->lag, motion.lag_keep) + bms_mul(rate, BMS_ONE - motion.lag_keep);

    const int32_t size = bms_min(bms_abs(rate), BMS_BIT(25)) * 32;
    gauge->load += bms_mul(size - gauge->load, bms_min(dt_ms, BMS_BIT(18)) * 4096);

    /* The slow error is renewed over 1/32 of the capacity, or over 4.7 hours of rest. */
    const int32_t renewed = bms_mul(gauge->load, motion.hours) + bms_min(dt_ms, BMS_BIT(24));
    motion.error_keep = BMS_ONE - (bms_min(renewed, BMS_BIT(24)) * 64);
    gauge->error = bms_mul(gauge->error, motion.error_keep);
    bms_spread(gauge, slice->cell, dt_ms, &motion);
}

int32_t bms_slow_noise(const bms_gauge *gauge, const bms_cell *cell, const bms_point *point) {
    const int32_t noise_uv = bms_field(cell, BMS_NOISE_UV);
    int32_t slow_uv = noise_uv + point->column[BMS_OCV_NOISE] + (under_load(gauge, point->column[BMS_SLOW_NOISE]) >> 1);
    if (gauge->branch != 0) {
        slow_uv += bms_drop((bms_field(cell, BMS_HYSTERESIS_UV) >> 1) + (8 * noise_uv), gauge->branch);
    }
    if (gauge->branch_doubt != 0) {
        slow_uv += bms_drop(bms_unknown_branch_uv(cell) >> 1, gauge->branch_doubt);
    }
    return bms_min(slow_uv, BMS_BIT(24));
}

void bms_observe(bms_gauge *gauge, const bms_slice *slice, const bms_point *point, int32_t rate, bms_view *view) {
    const int32_t *column = point->column;
    const int32_t ohm_uv = column[BMS_R0] + column[BMS_R1];
    gauge->r0_uv = column[BMS_R0];
    gauge->source_uv = column[BMS_OCV] + bms_drop(column[BMS_R1], gauge->lag) + bms_drop(ohm_uv, gauge->offset >> 6);
    if (gauge->branch != 0) {
        gauge->source_uv += bms_drop(bms_field(slice->cell, BMS_HYSTERESIS_UV), gauge->branch);
    }

    const int32_t low = bms_max(gauge->soc - gauge->sigma - LEAST_SECANT, BMS_SOC_MIN);
    const int32_t high = bms_min(gauge->soc + gauge->sigma + LEAST_SECANT, BMS_SOC_MAX);
    const int32_t below_uv = bms_ocv(slice, low), above_uv = bms_ocv(slice, high);
    const int32_t per_soc = (int32_t)(UINT32_C(0x80000000) / ((uint32_t)(high - low + BMS_BIT(13)) >> 14));
    view->h_uv[BMS_SOC] = bms_scale(bms_max(above_uv - below_uv, 0), per_soc, 15, BMS_BIT(27));
    view->h_uv[BMS_LAG] = column[BMS_R1];
    view->h_uv[BMS_ERROR] = bms_slow_noise(gauge, slice->cell, point);
    view->h_uv[BMS_OFFSET] = ohm_uv;
    view->bend_uv = bms_abs(((below_uv + above_uv) >> 1) - column[BMS_OCV]);
    view->fast_uv = bms_fast_noise(gauge, point, rate);
}
