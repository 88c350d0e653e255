/*
 * bms-core: the modules around the gauge. SPDX-License-Identifier: MIT
 *
 * bms_battery_step runs them all. A firmware that needs fewer calls those itself, in the same order, and leaves the
 * others' files out of its build. Each module's state starts as all zeros, and each needs tables that bms_init took.
 * docs/battery.md is the guide, and docs/modules.md defines each bit.
 */
#ifndef BMS_BATTERY_H
#define BMS_BATTERY_H

#include "bms.h"

#ifdef __cplusplus
extern "C" {
#endif

/* API begin */

enum {
    BMS_FAULT_OVERVOLTAGE = 1,
    BMS_FAULT_UNDERVOLTAGE = 2,
    BMS_FAULT_CHARGE_CURRENT = 4,
    BMS_FAULT_DISCHARGE_CURRENT = 8,
    BMS_FAULT_CHARGE_HOT = 16,
    BMS_FAULT_CHARGE_COLD = 32,
    BMS_FAULT_DISCHARGE_HOT = 64,
    BMS_FAULT_DISCHARGE_COLD = 128,
    BMS_FAULT_VOLTAGE_SENSOR = 256,
    BMS_FAULT_CURRENT_SENSOR = 512,
    BMS_FAULT_TEMPERATURE_SENSOR = 1024
};

/* Sensors (bms_sensors.c and bms_sight.c). Call it before bms_step, and give the gauge, the health and the display
 * `screened`. */
typedef struct {
    int32_t last_uv, last_ua, good_ua, good_mdegc;
    int32_t still_ms, still_steps, still_soc, still_ppm, swings, phase;
} bms_sensors;

/* Returns the BMS_FAULT_ bit of each sensor that is implausible or stuck in this sample. */
int32_t bms_screen(bms_sensors *sensors, const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample,
                   bms_sample *screened);

/* Protection (bms_protect.c). It takes the sample as measured, and what bms_screen returned, or 0. */
typedef struct {
    int32_t waited_ms[11];
    int32_t faults;
} bms_protection;

typedef struct {
    int32_t faults; /* BMS_FAULT_ bits. */
    int32_t may_charge, may_discharge;
} bms_protection_reading;

void bms_protect(bms_protection *protection, const bms_cell *cell, const bms_sample *sample, int32_t suspects,
                 bms_protection_reading *reading);

/* Health (bms_health.c and bms_sight.c). Call it after bms_step. It teaches the gauge what it learns. */
typedef struct {
    int32_t soc_ppm, sigma_ppm, counted_ppm;
} bms_sighting;

typedef struct {
    int64_t drawn_ppm;
    bms_sighting anchor, best, last;
    int32_t best_spread_ppm, counted_ppm, tick_ms, doubt, lost;
    int32_t ohm, ohm_steps, last_rate, last_uv, last_model_uv, bias_ppm;
} bms_health;

typedef struct {
    int32_t capacity_uah;   /* As learned. */
    int32_t health_ppm;     /* That, over the cell file's. */
    int32_t resistance_ppm; /* The learned resistance over the cell file's. */
    int32_t millicycles;    /* The charge drawn, in thousandths of the cell file's capacity. */
} bms_health_reading;

void bms_health_step(bms_health *health, bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample,
                     const bms_reading *gauged, bms_health_reading *reading);

/* Display (bms_display.c and bms_sight.c). Call it after bms_step. */
typedef struct {
    int64_t window_rate_ms;
    int32_t window_ms, tick_ms, fast, slow, sustained, age_ms, contrary_ms, low_ms, empty, knee, aim, shown;
    int32_t to_empty_s, to_full_s, charge_ua, discharge_ua;
} bms_display;

typedef struct {
    int32_t display_ppm;             /* 0 to 1,000,000. It is 0 at cut-off, and never rises on discharge. */
    int32_t to_empty_s, to_full_s;   /* -1 unless the cell is on its way there. */
    int32_t charge_ua, discharge_ua; /* The size of the most current for the next 10 s. */
} bms_display_reading;

void bms_display_step(bms_display *display, const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample,
                      bms_display_reading *reading);

/* Saved state (bms_save.c and bms_sight.c). A record has the same bytes on every machine. */
enum { BMS_RECORD_BYTES = 484 };

typedef struct {
    int32_t sequence, soc_ppm, wear, since_ms;
} bms_saver;

/* What a record holds. All but the first two may be null. */
typedef struct {
    bms_saver *saver;
    bms_gauge *gauge;
    bms_sensors *sensors;
    bms_protection *protection;
    bms_health *health;
    bms_display *display;
} bms_parts;

/* Call it after bms_step. It is true when a save is worthwhile, which is at most once in ten minutes. */
bool bms_save_due(bms_saver *saver, const bms_gauge *gauge, int32_t dt_ms);

/* Fill `record`, and return the slot to write it to, 0 or 1. Finish that write before the next call. */
int32_t bms_save(const bms_parts *parts, const bms_cell *cell, int64_t clock_ms, uint8_t *record);

/* After bms_init, call this for each slot, in any order. It changes nothing unless it returns BMS_OK. */
bms_status bms_load(const bms_parts *parts, const bms_cell *cell, const uint8_t *record, int64_t *clock_ms);

/*
 * After a load, count the sleep and hold the state against a fresh sample, which then goes to the next step with a
 * `dt_ms` of 0. If the voltage contradicts the state, this returns false and the gauge starts again from the voltage.
 */
bool bms_wake(bms_gauge *gauge, const bms_cell *cell, int32_t slept_s, int32_t sleep_ua, const bms_sample *first);

/* All of the above, for one cell (bms_battery.c). */
typedef struct {
    bms_saver saver;
    bms_gauge gauge;
    bms_sensors sensors;
    bms_protection protection;
    bms_health health;
    bms_display display;
} bms_battery;

typedef struct {
    bms_reading gauge;
    bms_protection_reading protection;
    bms_health_reading health;
    bms_display_reading display;
    int32_t save_due;
} bms_report;

bms_status bms_battery_init(bms_battery *battery, const bms_cell *cell, size_t words);
void bms_battery_parts(bms_battery *battery, bms_parts *parts);
void bms_battery_step(bms_battery *battery, const bms_cell *cell, const bms_sample *sample, bms_report *report);

/* A series string (bms_pack.c), from the reports of its `count` cells, which is 1 to 1024. */
typedef struct {
    int32_t soc_ppm;     /* 0 when the weakest cell is empty, and 1,000,000 when the strongest is full. */
    int32_t display_ppm; /* The same, from the cells' displays. */
    int32_t usable_uah;  /* The charge between those two ends. */
    int32_t weakest;     /* The index of the cell with the least charge left. */
    int32_t to_empty_s, to_full_s, charge_ua, discharge_ua;
    int32_t faults, may_charge, may_discharge;
} bms_pack_reading;

/* Sets bleed[k] to 1 for each cell that is surely fuller than another, and to 0 for the rest. */
void bms_pack(const bms_report *cells, size_t count, bms_pack_reading *reading, uint8_t *bleed);

/* API end */

#ifdef __cplusplus
}
#endif

#endif
