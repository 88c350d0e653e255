/*
 * bms-core: a fixed-point state-of-charge gauge. SPDX-License-Identifier: MIT
 *
 *     static bms_gauge gauge;
 *     bms_init(&gauge, my_cell, MY_CELL_WORDS);
 *     for (;;) {
 *         bms_sample sample = {dt_ms, current_ua, voltage_uv, temperature_mdegc};
 *         bms_reading reading;
 *         bms_step(&gauge, my_cell, &sample, &reading);
 *     }
 *
 * The caller owns all memory, so any number of gauges can run side by side. Pointers must not be null.
 * Every value of a sample is allowed: what is out of range saturates and raises a flag.
 * docs/arithmetic.md defines each bit of the result. bms_battery.h has the optional modules.
 */
#ifndef BMS_H
#define BMS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Where a cell's words are stored, and how one is read. A port may define both. */
#ifndef BMS_READ
#ifdef __AVR__
#define BMS_ROM __attribute__((__progmem__))
#define BMS_READ(address)                                                                                              \
    __extension__({                                                                                                    \
        const uint16_t *bms_from = (address);                                                                          \
        uint16_t bms_word;                                                                                             \
        __asm__("lpm %A0, Z+\n\tlpm %B0, Z" : "=r"(bms_word), "+z"(bms_from));                                         \
        bms_word;                                                                                                      \
    })
#else
#define BMS_READ(address) (*(address))
#endif
#endif
#ifndef BMS_ROM
#define BMS_ROM
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* API begin */

/* A cell is a constant array of these words, made from a cell file. */
typedef uint16_t bms_cell;

typedef enum {
    BMS_OK = 0,
    BMS_ERR_VERSION = -1,    /* The tables or the record were made for another version of the kernel. */
    BMS_ERR_CORRUPT = -2,    /* Their size or checksum is wrong. */
    BMS_ERR_OTHER_CELL = -3, /* The record was saved with another cell's tables. */
    BMS_ERR_OLDER = -4       /* The record is good, but a newer one has been loaded. */
} bms_status;

enum {
    BMS_FLAG_SATURATED = 1,  /* An input or a result was out of range, and was limited. */
    BMS_FLAG_FULL = 2,       /* The charge has finished, and the SOC is held at 100 %. */
    BMS_FLAG_REOPENED = 4,   /* The voltage contradicts the SOC, so the bound is being widened. */
    BMS_FLAG_SOC_LIMIT = 8,  /* The SOC is held at -5 or 105 %. */
    BMS_FLAG_NO_CELL = 16,   /* bms_init failed or was not called. The reading means nothing. */
    BMS_FLAG_NO_VOLTAGE = 32 /* There was no voltage to correct from, so the gauge only counted. */
};

typedef struct {
    int32_t dt_ms;             /* Since the last sample: the difference of two time stamps in whole ms. */
    int32_t current_ua;        /* The mean over that interval. Positive charges the cell. */
    int32_t voltage_uv;        /* Up to 134 V. Give 0 if it was not measured. */
    int32_t temperature_mdegc; /* -128 to 128 degrees Celsius. */
} bms_sample;

typedef struct {
    int32_t soc_ppm;     /* 1,000,000 is full. It runs from -5 to 105 %. */
    int32_t bound_ppm;   /* Three standard deviations of soc_ppm. */
    int32_t counted_ppm; /* The starting SOC plus the counted charge, never corrected. */
    int32_t model_uv;    /* The voltage that the model expected. */
    int32_t flags;       /* BMS_FLAG_ bits. */
} bms_reading;

/* The gauge's state. It holds no pointer and no padding. Only the functions below may change it. */
typedef struct {
    int64_t covariance[10];
    int64_t charge_nc; /* The exact net charge since the start, in uA * ms. */
    int64_t window_nc, window_uv_ms, innovation_uv2, noise_uv2;
    int32_t soc, lag, error, offset, sigma, load, branch, branch_doubt;
    int32_t innovation_uv, source_uv, r0_uv, start_ppm, window_ms, taper_ms, flags, phase;
    int32_t waited_ms, travelled;
    int32_t wear, growth; /* What bms_health has learned of capacity and resistance. */
} bms_gauge;

/* Check the cell's `words` words and reset the gauge. It will start from the voltage of its first sample. */
bms_status bms_init(bms_gauge *gauge, const bms_cell *cell, size_t words);

/* Start from this SOC at the next sample. With a `bound_ppm` of 0, it is a guess that the voltage may overrule. */
void bms_guess(bms_gauge *gauge, int32_t soc_ppm, int32_t bound_ppm);

/* Take one sample, at any rate. Charge is counted on every call, and the SOC is corrected about once a second. */
void bms_step(bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample, bms_reading *reading);

/* API end */

#ifdef __cplusplus
}
#endif

#endif
