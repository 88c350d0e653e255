/* The covariance, in Q60: docs/arithmetic.md, section 5. */
#include "bms_internal.h"

#define STATES ((size_t)BMS_STATES)

/* Where Pij is in the upper triangle. The row starts are digits of a constant, since AVR copies tables to RAM. */
static size_t entry(size_t i, size_t j) {
    const size_t row = (i < j) ? i : j, column = (i < j) ? j : i;
    return ((0x6530U >> (4U * row)) & 0xFU) + column;
}

void bms_isolate(bms_gauge *gauge, size_t state, int64_t variance) {
    for (size_t j = 0U; j < STATES; j++) {
        gauge->covariance[entry(state, j)] = (j == state) ? variance : 0;
    }
}

/* Multiply a state by `keep`. The arguments are its variance and its three covariances. */
static void fade(int64_t *own, int64_t *a, int64_t *b, int64_t *c, int32_t keep) {
    *own = bms_mulw(bms_mulw(*own, keep), keep);
    *a = bms_mulw(*a, keep);
    *b = bms_mulw(*b, keep);
    *c = bms_mulw(*c, keep);
}

/* Once the start is forgotten, the RC branch's row stays zero, and its products can be left out. */
static bool lag_in_doubt(const int64_t *p) {
    return p[BMS_P11] != 0;
}

void bms_spread(bms_gauge *gauge, const bms_cell *cell, int32_t dt_ms, const bms_motion *motion) {
    int64_t *p = gauge->covariance;
    const int32_t hours = motion->hours, offset_sigma = bms_field(cell, BMS_OFFSET_SIGMA);
    const int64_t before = p[BMS_P03], wander = (int64_t)dt_ms * BMS_BIT(13);
    p[BMS_P02] += bms_mulw(p[BMS_P23], hours);
    p[BMS_P03] += bms_mulw(p[BMS_P33], hours);
    p[BMS_P00] += bms_mulw(before + p[BMS_P03], hours) + (wander * 16) + ((int64_t)bms_abs(motion->moved) * 4096);
    if (p[BMS_P33] < bms_wide(offset_sigma, offset_sigma)) {
        p[BMS_P33] += wander;
    }
    if (lag_in_doubt(p)) {
        p[BMS_P01] += bms_mulw(p[BMS_P13], hours);
        fade(&p[BMS_P11], &p[BMS_P01], &p[BMS_P12], &p[BMS_P13], motion->lag_keep);
    }
    if (p[BMS_P11] < BMS_ONE) {
        p[BMS_P01] = p[BMS_P11] = p[BMS_P12] = p[BMS_P13] = 0;
    }
    p[BMS_P22] -= BMS_BIT64(60);
    fade(&p[BMS_P22], &p[BMS_P02], &p[BMS_P12], &p[BMS_P23], motion->error_keep);
    p[BMS_P22] += BMS_BIT64(60);
}

void bms_project(const bms_gauge *gauge, const bms_view *view, bms_projection *seen) {
    const int64_t *p = gauge->covariance;
    const int32_t *h = view->h_uv;
    int64_t *u = &seen->u[0];
    int64_t explained = 0;
    u[0] = bms_mulw(p[BMS_P00], h[0]) + bms_mulw(p[BMS_P02], h[2]) + bms_mulw(p[BMS_P03], h[3]);
    u[1] = 0;
    u[2] = bms_mulw(p[BMS_P02], h[0]) + bms_mulw(p[BMS_P22], h[2]) + bms_mulw(p[BMS_P23], h[3]);
    u[3] = bms_mulw(p[BMS_P03], h[0]) + bms_mulw(p[BMS_P23], h[2]) + bms_mulw(p[BMS_P33], h[3]);
    if (lag_in_doubt(p)) {
        for (size_t j = 0U; j < STATES; j++) {
            const int64_t with_lag = p[entry(BMS_LAG, j)];
            u[1] += bms_mulw(with_lag, h[j]);
            if (j != (size_t)BMS_LAG) {
                u[j] += bms_mulw(with_lag, h[1]);
            }
        }
        explained = bms_mulw(u[1], h[1]);
    }
    explained += bms_mulw(u[0], h[0]) + bms_mulw(u[2], h[2]) + bms_mulw(u[3], h[3]);
    seen->explained_uv2 = (explained > 0) ? explained : 0;
}

/* Divide by the standard deviation: `u` into `w`, Q30, and `change` into the result, Q24. */
int32_t bms_gains(const int64_t u[BMS_STATES], int64_t variance, int32_t change, int32_t w[BMS_STATES]) {
    bms_rooted root;
    bms_root(variance, &root);
    for (size_t i = 0U; i < STATES; i++) {
        w[i] = (u[i] == 0) ? 0 : (2 * bms_mul(bms_narrow(u[i] >> root.n, BMS_ONE - 1), root.y));
    }
    return bms_scale(change, root.y, root.n + 5, BMS_BIT(29));
}

/* P -= w w', where w = P H' / sqrt(S). Each w is at most its state's sigma, so the products are exact. */
int32_t bms_shrink(bms_gauge *gauge, const bms_projection *seen, int64_t variance, int32_t innovation_uv,
                   int32_t w[BMS_STATES]) {
    int64_t *p = gauge->covariance;
    const int64_t least = seen->explained_uv2 >> 10;
    const int32_t z =
        bms_gains(seen->u, seen->explained_uv2 + ((variance > least) ? variance : least), innovation_uv, w);
    p[BMS_P00] -= bms_wide(w[0], w[0]);
    p[BMS_P02] -= bms_wide(w[0], w[2]);
    p[BMS_P03] -= bms_wide(w[0], w[3]);
    p[BMS_P22] -= bms_wide(w[2], w[2]);
    p[BMS_P23] -= bms_wide(w[2], w[3]);
    p[BMS_P33] -= bms_wide(w[3], w[3]);
    if (w[1] != 0) {
        for (size_t j = 0U; j < STATES; j++) {
            p[entry(BMS_LAG, j)] -= bms_wide(w[1], w[j]);
        }
    }
    if ((p[BMS_P00] < 0) || (p[BMS_P11] < 0) || (p[BMS_P22] < 0) || (p[BMS_P33] < 0)) {
        /* Rounding broke the covariance. Take the update back, and keep the variances alone. */
        for (size_t i = 0U; i < STATES; i++) {
            const int64_t before = p[entry(i, i)] + bms_wide(w[i], w[i]);
            bms_isolate(gauge, i, (before > 0) ? before : 0);
            w[i] = 0;
        }
        gauge->flags |= BMS_FLAG_SATURATED;
    }
    return z;
}

void bms_settle(bms_gauge *gauge) {
    const int64_t most = (int64_t)BMS_SIGMA_MAX * BMS_SIGMA_MAX;
    if (gauge->covariance[BMS_P00] > most) {
        bms_isolate(gauge, BMS_SOC, most);
    }
    gauge->sigma = bms_square_root(gauge->covariance[BMS_P00]);
}
