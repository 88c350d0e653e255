/* What the gauge's modules share. Internal to the kernel. */
#ifndef BMS_INTERNAL_H
#define BMS_INTERNAL_H

#include "bms_table.h"

#define BMS_SIGMA_MAX INT32_C(357913941)
#define BMS_PPM INT32_C(1000000)
#define BMS_MOST_DT_MS INT32_C(2000000000)
#define BMS_MOST_UV BMS_BIT(27)
#define BMS_WINDOW_MS 900        /* Under a second, so that jitter on 1 s samples never joins two of them. */
#define BMS_TICK_MS 16000        /* How often the modules do their slow work. */
#define BMS_DRAW INT32_C(671089) /* 0.04C, Q24: below this the cell may be at rest. */
#define BMS_STARTED 256          /* In the state's flags, from the first sample until the first correction. */

enum { BMS_NO_CELL, BMS_READY, BMS_GUESSED, BMS_RUNNING };
enum { BMS_SOC, BMS_LAG, BMS_ERROR, BMS_OFFSET, BMS_STATES };
enum { BMS_P00, BMS_P01, BMS_P02, BMS_P03, BMS_P11, BMS_P12, BMS_P13, BMS_P22, BMS_P23, BMS_P33 };

/* What the time since the last correction does to the filter's states, Q30. */
typedef struct {
    int32_t hours, moved, lag_keep, error_keep;
} bms_motion;

/* One window of samples on its way through the filter. Each stage leaves in it what the next one needs. */
typedef struct {
    int32_t dt_ms; /* From bms_advance on, the time since the last correction, or 0 if none is due. */
    int32_t current_ua, rate, voltage_uv; /* The means. The voltage is 0 if one was missing. */
    int32_t refused;                      /* A change that would have taken the SOC out of range, Q30. */
    int32_t slow_uv, fast_uv, bend_uv;    /* The model's three errors. */
    int32_t change;                       /* What the filter learned of, and after bms_gains how many sigmas that is. */
    union {
        bms_motion motion;        /* From bms_advance. */
        int32_t h_uv[BMS_STATES]; /* From bms_observe: the voltage's sensitivity to each state. */
        int32_t w[BMS_STATES];    /* From bms_gains: how far each state moves for one sigma. */
    } stage;
} bms_window;

/* The covariance as the voltage sees it. */
typedef struct {
    int64_t u[BMS_STATES];
    int64_t variance_uv2; /* The part that the states explain, and after bms_adapt the innovation's whole. */
    int64_t usual_uv2;    /* Of the voltage's bias. */
} bms_projection;

/* bms_count.c */
int32_t bms_c_rate(const bms_cell *cell, int32_t current_ua);
int32_t bms_stored(const bms_cell *cell, int32_t current);
bool bms_count(bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_window *window);
int32_t bms_counted_ppm(const bms_gauge *gauge, const bms_cell *cell);
void bms_read(const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_reading *reading);

/* bms_filter.c */
void bms_isolate(bms_gauge *gauge, size_t state, int32_t sigma);
void bms_spread(bms_gauge *gauge, const bms_cell *cell, const bms_window *window);
void bms_project(const bms_gauge *gauge, const bms_window *window, bms_projection *seen);
void bms_gains(const int64_t u[BMS_STATES], const int64_t *variance, bms_window *window);
void bms_shrink(bms_gauge *gauge, bms_window *window);
void bms_settle(bms_gauge *gauge);

/* bms_model.c */
int32_t bms_fast_noise(const bms_gauge *gauge, const bms_point *point, int32_t rate);
int32_t bms_unknown_branch_uv(const bms_cell *cell);
int32_t bms_slow_noise(const bms_gauge *gauge, const bms_cell *cell, const bms_point *point);
int32_t bms_worn(const bms_gauge *gauge, int32_t rate);
int32_t bms_nudge(bms_gauge *gauge, int32_t change);
void bms_advance(bms_gauge *gauge, bms_tables *tables, bms_window *window);
void bms_observe(const bms_gauge *gauge, bms_tables *tables, bms_window *window);

/* bms_correct.c */
void bms_adapt(bms_gauge *gauge, const bms_cell *cell, bms_window *window, bms_projection *seen);
void bms_follow(bms_gauge *gauge, const bms_window *window);
bool bms_move(bms_gauge *gauge, bms_window *window);
void bms_reopen(bms_gauge *gauge, const bms_window *window, const bms_projection *seen);

/* bms_start.c */
int32_t bms_from_ppm(int32_t ppm);
void bms_start(bms_gauge *gauge, bms_tables *tables, const bms_window *first);

/* bms_gauge.c */
void bms_clear(void *memory, size_t bytes);

/* bms_sight.c, which only the modules need. */
void bms_limit(const bms_sample *sample, bms_sample *limited);
int32_t bms_measured_empty(const bms_slice *slice, int32_t load, int32_t *heaviest);
void bms_sight(const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, int32_t *soc_ppm,
               int32_t *sigma_ppm);

#endif
