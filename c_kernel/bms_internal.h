/* What the gauge's modules share. Internal to the kernel. */
#ifndef BMS_INTERNAL_H
#define BMS_INTERNAL_H

#include "bms_table.h"

#define BMS_SIGMA_MAX INT32_C(357913941)
#define BMS_PPM INT32_C(1000000)
#define BMS_MOST_DT_MS INT32_C(2000000000)
#define BMS_MOST_UV BMS_BIT(27)
#define BMS_MOST_MDEGC INT32_C(128000)
#define BMS_WINDOW_MS 900        /* Under a second, so that jitter on 1 s samples never joins two of them. */
#define BMS_TICK_MS 16000        /* How often the modules do their slow work. */
#define BMS_DRAW INT32_C(671089) /* 0.04C, Q24: below this the cell may be at rest. */
#define BMS_STARTED 256          /* In the state's flags, from the first sample until the first correction. */

enum { BMS_NO_CELL, BMS_READY, BMS_GUESSED, BMS_RUNNING };
enum { BMS_SOC, BMS_LAG, BMS_ERROR, BMS_OFFSET, BMS_STATES };
enum { BMS_P00, BMS_P01, BMS_P02, BMS_P03, BMS_P11, BMS_P12, BMS_P13, BMS_P22, BMS_P23, BMS_P33 };

/* The means of one window of samples. */
typedef struct {
    int32_t dt_ms, rate, voltage_uv;
    int32_t refused; /* The offset's drift over it that would have taken the SOC out of range, Q30. */
} bms_window;

/* What one interval does to the filter's states, Q30. */
typedef struct {
    int32_t hours, moved, lag_keep, error_keep;
} bms_motion;

/* The model, linearised at the present SOC. */
typedef struct {
    int32_t h_uv[BMS_STATES];
    int32_t bend_uv, fast_uv;
} bms_view;

/* The covariance as the voltage sees it. */
typedef struct {
    int64_t u[BMS_STATES];
    int64_t explained_uv2;
} bms_projection;

/* bms_count.c */
int32_t bms_c_rate(const bms_cell *cell, int32_t current_ua);
int32_t bms_stored(const bms_cell *cell, int32_t current);
void bms_count(bms_gauge *gauge, const bms_cell *cell, int32_t dt_ms, int32_t current_ua, int32_t voltage_uv);
int32_t bms_counted_ppm(const bms_gauge *gauge, const bms_cell *cell, bool *saturated);

/* bms_filter.c */
void bms_isolate(bms_gauge *gauge, size_t state, int64_t variance);
void bms_spread(bms_gauge *gauge, const bms_cell *cell, int32_t dt_ms, const bms_motion *motion);
void bms_project(const bms_gauge *gauge, const bms_view *view, bms_projection *seen);
int32_t bms_gains(const int64_t u[BMS_STATES], int64_t variance, int32_t change, int32_t w[BMS_STATES]);
int32_t bms_shrink(bms_gauge *gauge, const bms_projection *seen, int64_t variance, int32_t innovation_uv,
                   int32_t w[BMS_STATES]);
void bms_settle(bms_gauge *gauge);

/* bms_model.c */
int32_t bms_fast_noise(const bms_gauge *gauge, const bms_point *point, int32_t rate);
int32_t bms_unknown_branch_uv(const bms_cell *cell);
int32_t bms_slow_noise(const bms_gauge *gauge, const bms_cell *cell, const bms_point *point);
int32_t bms_worn(const bms_gauge *gauge, int32_t rate);
int32_t bms_within_range(const bms_gauge *gauge, int32_t change);
void bms_advance(bms_gauge *gauge, const bms_slice *slice, bms_window *window, bms_point *point);
void bms_observe(bms_gauge *gauge, const bms_slice *slice, const bms_point *point, int32_t rate, bms_view *view);

/* bms_correct.c */
void bms_correct(bms_gauge *gauge, const bms_cell *cell, const bms_window *window, const bms_view *view);

/* bms_start.c */
int32_t bms_from_ppm(int32_t ppm);
void bms_start(bms_gauge *gauge, const bms_slice *slice, int32_t rate, int32_t voltage_uv);

/* bms_gauge.c */
void bms_clear(void *memory, size_t bytes);
bool bms_limit(const bms_sample *sample, bms_sample *limited);

/* bms_sight.c, which the gauge itself does not need. */
int32_t bms_measured_empty(const bms_slice *slice, int32_t load, int32_t *heaviest);
void bms_sight(const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, int32_t *soc_ppm,
               int32_t *sigma_ppm);

/* The voltage over a resistance, in uV per C and below 2^25, at a Q24 C-rate. */
static inline int32_t bms_drop(int32_t ohm_uv, int32_t rate) {
    return bms_mul(ohm_uv * 64, rate);
}

#endif
