/* The first sample: docs/arithmetic.md, section 8. */
#include "bms_internal.h"

#define SOC_PER_PPM INT32_C(1125899907)  /* Q50 */
#define LEAST_LAG_SIGMA INT32_C(1677722) /* 0.1C, Q24 */
#define LEAST_SIGMA INT32_C(10737418)    /* 1 %, Q30 */
#define HALF_C BMS_BIT(23)

int32_t bms_from_ppm(int32_t ppm) {
    return bms_mul(ppm * 1024, SOC_PER_PPM);
}

void bms_guess(bms_gauge *gauge, int32_t soc_ppm, int32_t bound_ppm) {
    if (gauge->phase != BMS_NO_CELL) {
        gauge->start_ppm = bms_clamp(soc_ppm, -INT32_C(50000), INT32_C(1050000));
        gauge->soc = bms_clamp(bms_from_ppm(gauge->start_ppm), BMS_SOC_MIN, BMS_SOC_MAX);
        gauge->sigma = (int32_t)bms_divide((uint32_t)bms_from_ppm(bms_clamp(bound_ppm, 0, BMS_PPM)), 3U, 30U);
        gauge->phase = BMS_GUESSED;
    }
}

/* Looks the tables up at `soc`, and returns the voltage less the drops that they give. */
static int32_t rested(const bms_gauge *gauge, bms_tables *tables, const bms_window *first, int32_t soc) {
    bms_lookup(&tables->slice, soc, &tables->point);
    const int32_t source_uv = first->voltage_uv - bms_drop(tables->point.column[BMS_R0], first->rate);
    return source_uv - bms_drop(tables->point.column[BMS_R1], gauge->lag);
}

void bms_start(bms_gauge *gauge, bms_tables *tables, const bms_window *first) {
    /* cppcheck-suppress ctuuninitvar ; bms_slice_at has filled the slice. */
    const bms_cell *cell = tables->slice.cell;
    const int32_t *column = tables->point.column;
    const int32_t draw = bms_clamp(bms_abs(first->rate) - BMS_DRAW, 0, BMS_BIT(24));
    const int32_t lag_sigma = bms_min(LEAST_LAG_SIGMA + (3 * draw), HALF_C);
    bms_clear(gauge, offsetof(bms_gauge, soc));
    gauge->innovation_uv = gauge->error = gauge->offset = gauge->branch = 0;
    gauge->taper_ms = gauge->waited_ms = gauge->travelled = 0;
    bms_isolate(gauge, BMS_LAG, lag_sigma * 64);
    bms_isolate(gauge, BMS_ERROR, BMS_ONE);
    bms_isolate(gauge, BMS_OFFSET, bms_field(cell, BMS_OFFSET_SIGMA));
    gauge->load = bms_min(BMS_BIT(21) + (2 * draw), HALF_C) * 32;
    gauge->lag = bms_clamp(first->rate >> 1, -HALF_C, HALF_C);
    gauge->branch_doubt = (first->rate > -BMS_DRAW) ? BMS_BIT(24) : 0;
    gauge->flags = (first->voltage_uv == 0) ? (BMS_STARTED + BMS_FLAG_NO_VOLTAGE) : BMS_STARTED;

    const int32_t likely =
        (first->voltage_uv == 0) ? BMS_BIT(29) : bms_soc_at(&tables->slice, rested(gauge, tables, first, BMS_BIT(29)));
    if (gauge->phase == BMS_READY) {
        gauge->soc = likely;
        gauge->sigma = 0;
    }
    const int32_t rested_uv = rested(gauge, tables, first, likely);
    if (gauge->sigma == 0) {
        int32_t margin_uv = bms_drop(column[BMS_R1], lag_sigma) + bms_field(cell, BMS_NOISE_UV) + column[BMS_OCV_NOISE];
        margin_uv = 2 * (margin_uv + bms_fast_noise(gauge, &tables->point, first->rate));
        const int32_t high = (first->voltage_uv == 0) ? BMS_ONE : bms_soc_at(&tables->slice, rested_uv + margin_uv);
        const int32_t low = bms_soc_at(&tables->slice, rested_uv - margin_uv -
                                                           bms_drop(bms_unknown_branch_uv(cell), gauge->branch_doubt));
        gauge->soc = bms_clamp(gauge->soc, low, high);
        gauge->sigma = bms_clamp(high - low, LEAST_SIGMA, BMS_SIGMA_MAX);
    }
    if (gauge->phase == BMS_READY) {
        gauge->start_ppm = bms_mul(gauge->soc, BMS_PPM);
    }
    bms_isolate(gauge, BMS_SOC, gauge->sigma);
    gauge->r0_uv = column[BMS_R0];
    gauge->source_uv = first->voltage_uv - bms_drop(gauge->r0_uv, first->rate);
    gauge->phase = BMS_RUNNING;
}
