/* The cell's words: docs/arithmetic.md, section 2. Internal to the kernel. */
#ifndef BMS_TABLE_H
#define BMS_TABLE_H

#include "bms.h"
#include "bms_fixed.h"

#define BMS_TABLES_VERSION 1
#define BMS_MOST_MDEGC INT32_C(128000)
#define BMS_SOC_MIN (-INT32_C(53687091))
#define BMS_SOC_MAX INT32_C(1127428915)

/* Where each field of the header starts. */
enum {
    BMS_VERSION = 0,
    BMS_CHECKSUM = 1,
    BMS_SOC_COUNT = 3,
    BMS_TEMPERATURE_COUNT = 4,
    BMS_OCV_SHIFT = 5,
    BMS_OHM_SHIFT = 6,
    BMS_RATE_SHIFT = 7,
    BMS_COUNT_SHIFT = 8,
    BMS_RATE_GAIN = 9,
    BMS_COUNT_GAIN = 11,
    BMS_CHARGE_LOSS = 13,
    BMS_OCV_BASE_UV = 15,
    BMS_HYSTERESIS_UV = 17,
    BMS_NOISE_UV = 19,
    BMS_OFFSET_SIGMA = 21,
    BMS_FULL_UV = 23,
    BMS_FULL_UA = 25,
    BMS_CAPACITY_UAH = 27,
    BMS_CELL_ID = 29,
    BMS_MAX_UV = 31,
    BMS_EMPTY_SOC = 33,
    BMS_TRIPS = 35,
    BMS_RELEASES = 51,
    BMS_DELAYS = 67,
    BMS_KNOTS = 71
};

/* The trip levels that other modules also use. */
enum {
    BMS_MIN_UV = BMS_TRIPS + 2,
    BMS_CHARGE_UA = BMS_TRIPS + 4,
    BMS_DISCHARGE_UA = BMS_TRIPS + 6,
    BMS_COLDEST_MDEGC = BMS_TRIPS + 14
};

enum { BMS_OCV, BMS_R0, BMS_R1, BMS_RC_RATE, BMS_OCV_NOISE, BMS_SLOW_NOISE, BMS_FAST_NOISE, BMS_COLUMNS };

/* The tables at one temperature. */
typedef struct {
    const bms_cell *cell;
    const bms_cell *colder; /* The first point of the row at or below that temperature. */
    size_t row_words;
    uint32_t warmth; /* The next row's share, Q15. */
    int32_t growth;  /* Of R0, Q28. */
} bms_slice;

/* Each column of the tables at one SOC and temperature, after its shift. */
typedef struct {
    int32_t column[BMS_COLUMNS];
} bms_point;

typedef struct {
    bms_slice slice;
    bms_point point;
} bms_tables;

static inline int32_t bms_word(const bms_cell *cell, size_t at) {
    return (int32_t)BMS_READ(&cell[at]);
}

static inline int32_t bms_field(const bms_cell *cell, size_t at) {
    return (int32_t)((uint32_t)bms_word(cell, at) | ((uint32_t)bms_word(cell, at + 1U) << 16));
}

bms_status bms_check(const bms_cell *cell, size_t words);
uint32_t bms_crc(uint32_t crc, uint32_t data, uint_fast8_t bits);
void bms_slice_at(bms_slice *slice, const bms_cell *cell, int32_t temperature_mdegc, int32_t growth);

/* The OCV includes its base. */
void bms_lookup(const bms_slice *slice, int32_t soc, bms_point *point);
int32_t bms_ocv(const bms_slice *slice, int32_t soc);
int32_t bms_soc_at(const bms_slice *slice, int32_t voltage_uv);

#endif
