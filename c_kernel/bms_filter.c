/* The covariance, in Q60: docs/arithmetic.md, section 5. */
#include "bms_internal.h"

#define STATES ((size_t)BMS_STATES)

/* Where Pij is in the upper triangle. */
static size_t entry(size_t i, size_t j) {
    const size_t row = (i < j) ? i : j, column = (i < j) ? j : i;
    return ((row * (7U - row)) / 2U) + column;
}

void bms_isolate(bms_gauge *gauge, size_t state, int32_t sigma) {
    for (size_t j = 0U; j < STATES; j++) {
        gauge->covariance[entry(state, j)] = 0;
    }
    gauge->covariance[entry(state, state)] = bms_wide(sigma, sigma);
}

/* Multiply a state by `keep`, and so its variance by the square. */
static void fade(int64_t *p, size_t state, int32_t keep) {
    for (size_t j = 0U; j <= STATES; j++) {
        int64_t *value = &p[entry(state, (j < STATES) ? j : state)];
        *value = bms_mulw(*value, keep);
    }
}

/* Once the start is forgotten, the RC branch's row stays zero, and its products can be left out. */
static bool lag_in_doubt(const int64_t *p) {
    return p[BMS_P11] != 0;
}

void bms_spread(bms_gauge *gauge, const bms_cell *cell, const bms_window *window) {
    const bms_motion *motion = &window->stage.motion;
    int64_t *p = gauge->covariance;
    p[BMS_P00] += bms_mulw(p[BMS_P03], motion->hours);
    p[BMS_P02] += bms_mulw(p[BMS_P23], motion->hours);
    p[BMS_P03] += bms_mulw(p[BMS_P33], motion->hours);
    p[BMS_P00] += bms_mulw(p[BMS_P03], motion->hours);
    p[BMS_P00] += bms_wide(window->dt_ms, BMS_BIT(17));
    p[BMS_P00] += bms_wide(motion->moved, BMS_BIT(12));
    const int32_t offset_sigma = bms_field(cell, BMS_OFFSET_SIGMA);
    if (p[BMS_P33] < bms_wide(offset_sigma, offset_sigma)) {
        p[BMS_P33] += bms_wide(window->dt_ms, BMS_BIT(13));
    }
    if (lag_in_doubt(p)) {
        p[BMS_P01] += bms_mulw(p[BMS_P13], motion->hours);
        fade(p, BMS_LAG, motion->lag_keep);
        if (p[BMS_P11] < BMS_ONE) {
            bms_isolate(gauge, BMS_LAG, 0);
        }
    }
    p[BMS_P22] -= BMS_BIT64(60);
    fade(p, BMS_ERROR, motion->error_keep);
    p[BMS_P22] += BMS_BIT64(60);
}

void bms_project(const bms_gauge *gauge, const bms_window *window, bms_projection *seen) {
    const int32_t *h = window->stage.h_uv;
    seen->variance_uv2 = 0;
    for (size_t i = 0U; i < STATES; i++) {
        seen->u[i] = 0;
        for (size_t j = 0U; j < STATES; j++) {
            const int64_t p = gauge->covariance[entry(i, j)];
            if (p != 0) {
                seen->u[i] += bms_mulw(p, h[j]);
            }
        }
        seen->variance_uv2 += bms_mulw(seen->u[i], h[i]);
    }
    if (seen->variance_uv2 < 0) {
        seen->variance_uv2 = 0;
    }
}

/* Divide by the standard deviation: `u` into `w`, Q30, and `change` into Q24. */
void bms_gains(const int64_t u[BMS_STATES], const int64_t *variance, bms_window *window) {
    bms_rooted root;
    bms_root(*variance, &root);
    for (size_t i = 0U; i < STATES; i++) {
        window->stage.w[i] = 2 * bms_mul(bms_narrow(u[i] >> root.n, BMS_ONE - 1), root.y);
    }
    window->change = bms_scale(window->change, root.y, root.n + 5, BMS_BIT(29));
}

/* P -= w w', where w = P H' / sqrt(S). Each w is at most its state's sigma, so the products are exact. */
void bms_shrink(bms_gauge *gauge, bms_window *window) {
    int32_t *w = &window->stage.w[0];
    int64_t *p = gauge->covariance;
    for (size_t i = 0U; i < STATES; i++) {
        if (bms_wide(w[i], w[i]) > p[entry(i, i)]) {
            /* Rounding broke the covariance. Leave the update out, and keep the variances alone. */
            p[BMS_P01] = p[BMS_P02] = p[BMS_P03] = p[BMS_P12] = p[BMS_P13] = p[BMS_P23] = 0;
            w[0] = w[1] = w[2] = w[3] = 0;
            gauge->flags |= BMS_FLAG_SATURATED;
        }
    }
    for (size_t i = 0U; i < STATES; i++) {
        for (size_t j = i; j < STATES; j++) {
            if (w[i] != 0) {
                *p -= bms_wide(w[i], w[j]);
            }
            p++;
        }
    }
}

void bms_settle(bms_gauge *gauge) {
    const int64_t variance = gauge->covariance[BMS_P00];
    if ((uint64_t)variance > (uint64_t)((int64_t)BMS_SIGMA_MAX * BMS_SIGMA_MAX)) { /* Or negative, from rounding. */
        bms_isolate(gauge, BMS_SOC, BMS_SIGMA_MAX);
    }
    gauge->sigma = bms_square_root(gauge->covariance[BMS_P00]);
}
