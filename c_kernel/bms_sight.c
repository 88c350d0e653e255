/* The SOC without the filter, from one voltage or from a cut-off: docs/modules.md, section 1. */
#include "bms_internal.h"

#define LEAST_SIGMA_PPM 5000

/* Bring a sample within the kernel's ranges. */
void bms_limit(const bms_sample *sample, bms_sample *limited) {
    limited->dt_ms = bms_clamp(sample->dt_ms, 0, BMS_MOST_DT_MS);
    limited->current_ua = sample->current_ua;
    limited->voltage_uv = bms_clamp(sample->voltage_uv, 0, BMS_MOST_UV);
    limited->temperature_mdegc = bms_clamp(sample->temperature_mdegc, -BMS_MOST_MDEGC, BMS_MOST_MDEGC);
}

void bms_sight(const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, int32_t *soc_ppm,
               int32_t *sigma_ppm) {
    const int32_t rate = bms_clamp(bms_c_rate(cell, sample->current_ua), -BMS_BIT(28), BMS_BIT(28));
    const int32_t lag = bms_clamp(gauge->lag, -BMS_BIT(28), BMS_BIT(28));
    const int32_t branch_uv = bms_drop(bms_field(cell, BMS_HYSTERESIS_UV), gauge->branch);
    bms_slice slice;
    bms_point point;
    int32_t soc = gauge->soc, rested_uv = 0;
    bms_slice_at(&slice, cell, sample->temperature_mdegc, gauge->growth);
    for (uint_fast8_t pass = 0U; pass < 2U; pass++) {
        bms_lookup(&slice, soc, &point);
        rested_uv =
            sample->voltage_uv - branch_uv - bms_drop(point.column[BMS_R0], rate) - bms_drop(point.column[BMS_R1], lag);
        soc = bms_soc_at(&slice, rested_uv);
    }
    const int32_t lag_doubt = (bms_abs(lag) >> 2) + (bms_square_root(gauge->covariance[BMS_P11] >> 4) >> 4);
    /* Two sigmas and a little, so that a voltage near the edge of a plateau is never taken to be off it. */
    const int32_t sigma_uv = bms_slow_noise(gauge, cell, &point) + bms_fast_noise(gauge, &point, rate) +
                             bms_drop(point.column[BMS_R1], lag_doubt);
    const int32_t margin_uv = (2 * sigma_uv) + (bms_field(cell, BMS_MAX_UV) >> 10);
    const int32_t reach =
        bms_max(bms_soc_at(&slice, rested_uv + margin_uv) - soc, soc - bms_soc_at(&slice, rested_uv - margin_uv));
    *soc_ppm = bms_mul(soc, BMS_PPM);
    *sigma_ppm = bms_mul(reach, BMS_PPM / 2) + LEAST_SIGMA_PPM;
}

/* The SOC at which a mean discharge of `load` reached the cut-off in the fitted logs, whose own load is `heaviest`. */
int32_t bms_measured_empty(const bms_slice *slice, int32_t load, int32_t *heaviest) {
    const bms_cell *cell = slice->cell;
    const size_t temperatures = (size_t)bms_word(cell, BMS_TEMPERATURE_COUNT);
    const bms_cell *row = &cell[(size_t)BMS_KNOTS + (size_t)bms_word(cell, BMS_SOC_COUNT) + temperatures];
    const bms_cell *colder = &row[temperatures * slice->row_words];
    for (; row != slice->colder; row = &row[slice->row_words]) {
        colder = &colder[2];
    }
    const int32_t warmth = (int32_t)slice->warmth, rest = BMS_BIT(15) - warmth;
    const int32_t measured = ((bms_word(colder, 0U) * rest) + (bms_word(colder, 2U) * warmth)) - BMS_BIT(28);
    const int32_t rate = ((bms_word(colder, 1U) * rest) + (bms_word(colder, 3U) * warmth)) >> 3;
    int32_t soc = bms_field(cell, BMS_EMPTY_SOC);
    if (rate > 0) {
        soc += bms_quotient(bms_wide(bms_max(measured - soc, 0), bms_clamp(load, 0, rate)), rate);
    }
    *heaviest = rate;
    return soc;
}
