/* The correction from the voltage: docs/arithmetic.md, section 7. */
#include "bms_internal.h"

/* Covariance matching, between a floor from the fit and a ceiling. Returns the floor. */
static int64_t adapt(bms_gauge *gauge, int32_t noise_uv, int32_t dt_ms, int32_t innovation_uv, int64_t explained_uv2,
                     int32_t fast_uv) {
    const int32_t weight = bms_min(dt_ms, 8192) * BMS_BIT(15);
    const int32_t change_uv = innovation_uv - gauge->innovation_uv;
    gauge->innovation_uv += bms_mul(change_uv, weight);
    gauge->innovation_uv2 += bms_mulw(bms_wide(change_uv, change_uv) - gauge->innovation_uv2, weight);

    const int64_t floor_uv2 = bms_wide(fast_uv, fast_uv) + (bms_wide(noise_uv, noise_uv) >> 7);
    const int64_t matched_uv2 = gauge->innovation_uv2 - explained_uv2;
    gauge->noise_uv2 = floor_uv2;
    if (matched_uv2 > floor_uv2) {
        const int64_t ceiling_uv2 = bms_wide(fast_uv + noise_uv, fast_uv + noise_uv) * 1024;
        gauge->noise_uv2 = bms_least(matched_uv2, ceiling_uv2);
    }
    return floor_uv2;
}

static void reopen(bms_gauge *gauge, int32_t dt_ms, int32_t slow_uv, int64_t usual_uv2) {
    const int32_t bias_uv = gauge->innovation_uv + bms_drop(slow_uv, gauge->error);
    const int64_t excess_uv2 = (bms_wide(bias_uv, bias_uv) >> 5) - usual_uv2;
    if (excess_uv2 > 0) {
        const int32_t room = (bias_uv > 0) ? bms_max(BMS_ONE - gauge->soc, 0) : (gauge->soc - BMS_SOC_MIN);
        const int64_t most = bms_wide(room, room);
        int64_t *variance = &gauge->covariance[BMS_P00];
        if (*variance < most) {
            const int32_t strength = bms_quotient(bms_least(excess_uv2, usual_uv2), (usual_uv2 >> 12) + 1);
            *variance = bms_least(*variance + bms_mulw(*variance, bms_min(dt_ms, 4096) * strength * 64), most);
            gauge->flags |= BMS_FLAG_REOPENED;
        }
    }
}

/* Move the states other than the SOC by `z` times their gains. */
static void follow(bms_gauge *gauge, const int32_t w[BMS_STATES], int32_t z) {
    gauge->lag = bms_clamp(gauge->lag + bms_mul(w[BMS_LAG], z), -BMS_ONE, BMS_ONE);
    gauge->error = bms_clamp(gauge->error + bms_mul(w[BMS_ERROR], z), -BMS_BIT(28), BMS_BIT(28));
    gauge->offset = bms_clamp(gauge->offset + bms_scale(w[BMS_OFFSET], z, 24, BMS_BIT(29)), -BMS_BIT(28), BMS_BIT(28));
}

void bms_correct(bms_gauge *gauge, const bms_cell *cell, const bms_window *window, const bms_view *view) {
    const int32_t dt_ms = window->dt_ms, slow_uv = view->h_uv[BMS_ERROR], noise_uv = bms_field(cell, BMS_NOISE_UV);
    const int32_t expected_uv =
        gauge->source_uv + bms_drop(gauge->r0_uv, window->rate) + bms_drop(slow_uv, gauge->error);
    const int32_t innovation_uv = bms_clamp(window->voltage_uv - expected_uv, -BMS_BIT(24), BMS_BIT(24));
    bms_projection seen;
    bms_project(gauge, view, &seen);
    const int64_t floor_uv2 = adapt(gauge, noise_uv, dt_ms, innovation_uv, seen.explained_uv2, view->fast_uv);

    /* Model error lasts for minutes, so 128 s of samples count as one. A single sample counts for 8 s at most. */
    const int64_t sensor_uv2 = bms_wide(noise_uv, noise_uv);
    const int32_t share = (int32_t)(UINT32_C(1048576000) / (uint32_t)bms_clamp(dt_ms, 900, 8000)) * 512;
    const int64_t variance =
        bms_mulw(gauge->noise_uv2 * 256, share) + sensor_uv2 + (bms_wide(view->bend_uv, view->bend_uv) * 64);
    int32_t w[BMS_STATES];
    const int32_t z = bms_shrink(gauge, &seen, variance, innovation_uv, w);

    const int32_t wanted = bms_scale(w[BMS_SOC], z, 24, BMS_BIT(29));
    const int32_t allowed = bms_within_range(gauge, wanted);
    gauge->soc += allowed;
    follow(gauge, w, z);
    const int32_t refused = window->refused + (wanted - allowed);
    if ((refused != 0) && (gauge->covariance[BMS_P00] > 0)) {
        /* The covariance starts with the SOC's row. */
        follow(gauge, w, bms_gains(gauge->covariance, gauge->covariance[BMS_P00], -refused, w));
    }
    reopen(gauge, dt_ms, slow_uv, bms_wide(slow_uv, slow_uv) + seen.explained_uv2 + floor_uv2 + sensor_uv2);
}
