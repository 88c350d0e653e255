/* The 1RC model: docs/arithmetic.md, section 6. */
#include "bms_internal.h"

#define HOUR_MS INT32_C(3600000)
#define HOURS_PER_MS INT32_C(1250999896) /* Q52 */
#define SOC_PER_MS INT32_C(625499948)    /* At 1C, Q51. */
#define WHOLE_BRANCH BMS_BIT(24)
#define CORRECTION_MS 2700 /* Every third window. The model's error lasts for minutes, so more would teach nothing. */
#define PATIENCE_MS 8000   /* How long a correction waits for a window that has a voltage. */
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

/* Move the SOC other than by counted charge, which alone may lift it above full. Returns the part that is refused. */
int32_t bms_nudge(bms_gauge *gauge, int32_t change) {
    const int32_t allowed = bms_clamp(change, BMS_SOC_MIN - gauge->soc, bms_max(BMS_ONE - gauge->soc, 0));
    gauge->soc += allowed;
    return change - allowed;
}

/* Also looks the tables up at the new SOC. */
void bms_advance(bms_gauge *gauge, bms_tables *tables, bms_window *window) {
    const bms_cell *cell = tables->slice.cell;
    const int32_t *column = tables->point.column;
    bms_motion *motion = &window->stage.motion;
    int32_t moved =
        bms_scale(bms_mul(bms_worn(gauge, bms_stored(cell, window->rate)), SOC_PER_MS), window->dt_ms, 15, BMS_ONE);
    gauge->soc += bms_clamp(moved, BMS_SOC_MIN - gauge->soc, BMS_SOC_MAX - gauge->soc);
    gauge->load += bms_mul((bms_min(bms_abs(window->rate), BMS_BIT(25)) * 32) - gauge->load,
                           bms_min(window->dt_ms, BMS_BIT(18)) * 4096);
    gauge->waited_ms += window->dt_ms;
    const bool due = gauge->waited_ms >= ((window->voltage_uv != 0) ? CORRECTION_MS : PATIENCE_MS);

    if (due) {
        motion->hours = bms_mul(bms_min(gauge->waited_ms, HOUR_MS) * 256, HOURS_PER_MS);
        const int32_t drift = bms_mul(gauge->offset, motion->hours);
        window->refused = bms_nudge(gauge, drift);
        moved += drift - window->refused;
        /* The slow error is renewed over 1/32 of the capacity, or over 4.7 hours of rest. */
        const int32_t renewed = bms_mul(gauge->load, motion->hours) + bms_min(gauge->waited_ms, BMS_BIT(24));
        motion->error_keep = BMS_ONE - (bms_min(renewed, BMS_BIT(24)) * 64);
        gauge->error = bms_mul(gauge->error, motion->error_keep);
    }

    const int32_t room = bms_clamp((BMS_ONE - gauge->soc) >> 2, 0, WHOLE_BRANCH);
    gauge->branch = bms_clamp(gauge->branch + (moved >> 2), 0, room);
    gauge->branch_doubt = bms_clamp(gauge->branch_doubt - (bms_abs(moved) >> 2), 0, room);
    gauge->travelled += bms_abs(moved);

    bms_lookup(&tables->slice, gauge->soc, &tables->point);
    gauge->lag += bms_mul(bms_min(window->rate, BMS_ONE - 1) - gauge->lag,
                          BMS_ONE - bms_decay(column[BMS_RC_RATE], window->dt_ms));
    gauge->r0_uv = column[BMS_R0];
    gauge->source_uv = column[BMS_OCV] + bms_drop(column[BMS_R1], gauge->lag);
    gauge->source_uv += bms_drop(column[BMS_R0] + column[BMS_R1], gauge->offset >> 6);
    if (gauge->branch != 0) {
        gauge->source_uv += bms_drop(bms_field(cell, BMS_HYSTERESIS_UV), gauge->branch);
    }

    window->dt_ms = 0;
    if (due) {
        window->dt_ms = gauge->waited_ms;
        motion->moved = gauge->travelled;
        motion->lag_keep = (gauge->covariance[BMS_P11] == 0) ? 0 : bms_decay(column[BMS_RC_RATE], window->dt_ms);
        gauge->waited_ms = gauge->travelled = 0;
    }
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

void bms_observe(const bms_gauge *gauge, bms_tables *tables, bms_window *window) {
    const int32_t *column = tables->point.column;
    int32_t *h_uv = &window->stage.h_uv[0];
    h_uv[BMS_LAG] = column[BMS_R1];
    h_uv[BMS_ERROR] = window->slow_uv = bms_slow_noise(gauge, tables->slice.cell, &tables->point);
    h_uv[BMS_OFFSET] = column[BMS_R0] + column[BMS_R1];
    window->fast_uv = bms_fast_noise(gauge, &tables->point, window->rate);

    const int32_t low = bms_max(gauge->soc - gauge->sigma - LEAST_SECANT, BMS_SOC_MIN);
    const int32_t high = bms_min(gauge->soc + gauge->sigma + LEAST_SECANT, BMS_SOC_MAX);
    const int32_t below_uv = bms_ocv(&tables->slice, low), above_uv = bms_ocv(&tables->slice, high);
    window->bend_uv = bms_abs(((below_uv + above_uv) >> 1) - column[BMS_OCV]);
    const uint32_t per_soc = bms_divide(UINT32_C(0x80000000), (uint32_t)(high - low + BMS_BIT(13)) >> 14, 25U);
    h_uv[BMS_SOC] = bms_scale(bms_max(above_uv - below_uv, 0), (int32_t)per_soc, 15, BMS_BIT(27));
}
