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
        gauge->sigma = (int32_t)((uint32_t)bms_from_ppm(bms_clamp(bound_ppm, 0, BMS_PPM)) / 3U);
        gauge->phase = BMS_GUESSED;
    }
}

/* Looks the tables up at `soc`, and returns the voltage less the drops that they give. */
static int32_t rested(const bms_gauge *gauge, const bms_slice *slice, int32_t soc, const bms_window *first,
                      bms_point *point) {
    bms_lookup(slice, soc, BMS_COLUMNS, point);
    return first->voltage_uv - bms_drop(point->column[BMS_R0], first->rate) -
           bms_drop(point->column[BMS_R1], gauge->lag);
}

void bms_start(bms_gauge *gauge, const bms_slice *slice, int32_t rate, int32_t voltage_uv) {
    const bms_cell *cell = slice->cell;
    const bms_window first = {0, rate, voltage_uv, 0};
    const int32_t draw = bms_clamp(bms_abs(rate) - BMS_DRAW, 0, BMS_BIT(24));
    const int32_t lag_sigma = bms_min(LEAST_LAG_SIGMA + (3 * draw), HALF_C);
    gauge->load = bms_min(BMS_BIT(21) + (2 * draw), HALF_C) * 32;
    gauge->lag = bms_clamp(rate >> 1, -HALF_C, HALF_C);
    gauge->branch_doubt = (rate > -BMS_DRAW) ? BMS_BIT(24) : 0;

    bms_point point;
    const bool blind = voltage_uv == 0;
    const int32_t likely = blind ? BMS_BIT(29) : bms_soc_at(slice, rested(gauge, slice, BMS_BIT(29), &first, &point));
    const int32_t rested_uv = rested(gauge, slice, likely, &first, &point);
    if (gauge->phase == BMS_READY) {
        gauge->soc = likely;
        gauge->sigma = 0;
    }
    if (gauge->sigma == 0) {
        const int32_t margin_uv = 2 * (bms_drop(point.column[BMS_R1], lag_sigma) + bms_field(cell, BMS_NOISE_UV) +
                                       point.column[BMS_OCV_NOISE] + bms_fast_noise(gauge, &point, rate));
        const int32_t branch_uv = bms_drop(bms_unknown_branch_uv(cell), gauge->branch_doubt);
        const int32_t low = bms_soc_at(slice, rested_uv - margin_uv - branch_uv);
        const int32_t high = blind ? BMS_ONE : bms_soc_at(slice, rested_uv + margin_uv);
        gauge->soc = bms_clamp(gauge->soc, low, high);
        gauge->sigma = bms_clamp(high - low, LEAST_SIGMA, BMS_SIGMA_MAX);
    }
    if (gauge->phase == BMS_READY) {
        gauge->start_ppm = bms_mul(gauge->soc, BMS_PPM);
    }

    const int32_t sigma[BMS_STATES] = {gauge->sigma, lag_sigma * 64, BMS_ONE, bms_field(cell, BMS_OFFSET_SIGMA)};
    for (size_t i = 0U; i < (size_t)BMS_STATES; i++) {
        bms_isolate(gauge, i, bms_wide(sigma[i], sigma[i]));
    }
    gauge->r0_uv = point.column[BMS_R0];
    gauge->source_uv = voltage_uv - bms_drop(gauge->r0_uv, rate);
    gauge->charge_nc = gauge->window_nc = gauge->window_uv_ms = gauge->innovation_uv2 = gauge->noise_uv2 = 0;
    gauge->window_ms = gauge->innovation_uv = gauge->error = gauge->offset = gauge->branch = 0;
    gauge->taper_ms = 0;
    gauge->flags = blind ? (BMS_STARTED + BMS_FLAG_NO_VOLTAGE) : BMS_STARTED;
    gauge->phase = BMS_RUNNING;
}
