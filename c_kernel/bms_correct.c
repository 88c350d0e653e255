/* The correction from the voltage: docs/arithmetic.md, section 7. */
#include "bms_internal.h"

/* Find the innovation, and match its variance between a floor from the fit and a ceiling. */
void bms_adapt(bms_gauge *gauge, const bms_cell *cell, bms_window *window, bms_projection *seen) {
    int32_t miss_uv = window->voltage_uv - gauge->source_uv - bms_drop(gauge->r0_uv, window->rate);
    miss_uv -= bms_drop(window->slow_uv, gauge->error);
    window->change = bms_clamp(miss_uv, -BMS_BIT(24), BMS_BIT(24));

    const int32_t weight = bms_min(window->dt_ms, 8192) * BMS_BIT(15), step_uv = window->change - gauge->innovation_uv;
    gauge->innovation_uv += bms_mul(step_uv, weight);
    gauge->innovation_uv2 += bms_mulw(bms_wide(step_uv, step_uv) - gauge->innovation_uv2, weight);

    const int32_t noise_uv = bms_field(cell, BMS_NOISE_UV);
    seen->usual_uv2 = bms_wide(window->fast_uv, window->fast_uv);
    const int64_t sensor_uv2 = bms_wide(noise_uv, noise_uv);
    seen->usual_uv2 += sensor_uv2 >> 7;
    const int32_t ceiling_uv = 32 * (window->fast_uv + noise_uv);
    gauge->noise_uv2 = gauge->innovation_uv2 - seen->variance_uv2;
    if (gauge->noise_uv2 < seen->usual_uv2) {
        gauge->noise_uv2 = seen->usual_uv2;
    } else {
        gauge->noise_uv2 = bms_least(gauge->noise_uv2, bms_wide(ceiling_uv, ceiling_uv));
    }
    seen->usual_uv2 += seen->variance_uv2;
    seen->usual_uv2 += bms_wide(window->slow_uv, window->slow_uv);
    seen->usual_uv2 += sensor_uv2;

    /* Model error lasts for minutes, so 128 s of samples count as one. A single sample counts for 8 s at most. */
    const int32_t share = (int32_t)bms_divide(UINT32_C(1048576000), (uint32_t)bms_min(window->dt_ms, 8000), 19U) * 512;
    int64_t added_uv2 = bms_mulw(gauge->noise_uv2 * 256, share);
    added_uv2 += sensor_uv2;
    added_uv2 += bms_wide(5 * window->bend_uv, 5 * window->bend_uv);
    seen->variance_uv2 += (added_uv2 > (seen->variance_uv2 >> 10)) ? added_uv2 : (seen->variance_uv2 >> 10);
}

/* Move the states other than the SOC by their gains. */
void bms_follow(bms_gauge *gauge, const bms_window *window) {
    const int32_t *w = window->stage.w;
    gauge->lag = bms_clamp(gauge->lag + bms_mul(w[BMS_LAG], window->change), -BMS_ONE, BMS_ONE);
    gauge->error = bms_clamp(gauge->error + bms_mul(w[BMS_ERROR], window->change), -BMS_BIT(28), BMS_BIT(28));
    const int32_t step = bms_scale(w[BMS_OFFSET], window->change, 24, BMS_BIT(29));
    gauge->offset = bms_clamp(gauge->offset + step, -BMS_BIT(28), BMS_BIT(28));
}

/* Move the SOC. Returns whether some of that was refused, which `change` then holds for the other states to take up. */
bool bms_move(bms_gauge *gauge, bms_window *window) {
    window->change =
        -(window->refused + bms_nudge(gauge, bms_scale(window->stage.w[BMS_SOC], window->change, 24, BMS_BIT(29))));
    return (window->change != 0) && (gauge->covariance[BMS_P00] > 0);
}

void bms_reopen(bms_gauge *gauge, const bms_window *window, const bms_projection *seen) {
    const int32_t bias_uv = gauge->innovation_uv + bms_drop(window->slow_uv, gauge->error);
    const int32_t room = (bias_uv > 0) ? bms_max(BMS_ONE - gauge->soc, 0) : (gauge->soc - BMS_SOC_MIN);
    const int64_t excess_uv2 = (bms_wide(bias_uv, bias_uv) >> 5) - seen->usual_uv2;
    int64_t *variance = &gauge->covariance[BMS_P00];
    if (excess_uv2 > 0) {
        const int32_t strength = bms_quotient(bms_least(excess_uv2, seen->usual_uv2), (seen->usual_uv2 >> 12) + 1);
        if (*variance < bms_wide(room, room)) {
            *variance += bms_mulw(*variance, bms_min(window->dt_ms, 4096) * strength * 64);
            *variance = bms_least(*variance, bms_wide(room, room));
            gauge->flags |= BMS_FLAG_REOPENED;
        }
    }
}
