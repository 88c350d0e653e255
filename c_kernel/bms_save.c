/* Saved state: docs/modules.md, section 7. */
#include "bms_battery.h"
#include "bms_internal.h"
#include "bms_record.h"

#define BYTE_BITS 8U
#define NARROW_BITS 32U
#define WIDE_BITS 64U
#define FIRST_MAGIC INT32_C(0x01534D42) /* "BMS", and the record's version. */
#define MAGIC INT32_C(0x02534D42)
#define NEWS_PPM 10000            /* A point of SOC is worth a save, */
#define NEWS_WEAR BMS_Q24(1, 100) /* and so is one of wear. */
#define LONGEST_STEP_S (BMS_MOST_DT_MS / BMS_SECOND_MS)
#define ADOPTED_SIGMA BMS_Q30(1, 25) /* Added to an SOC that another model or an older filter found. */
#define SUSPECT_WEAR BMS_Q30(1, 100) /* The variance of a capacity that may be another cell's. */

/* Where the fixed parts of a record are, in bytes. The list of fields starts with the sequence and the phase. */
enum { MAGIC_AT = 0, ID_AT = 4, CLOCK_AT = 8, SEQUENCE_AT = 16, PHASE_AT = 20, CRC_AT = BMS_RECORD_BYTES - 4 };

/* Write into bits that are 0, lowest first. */
static void put_bits(uint8_t *record, size_t first_bit, size_t bits, int64_t value) {
    uint64_t rest = (uint64_t)value;
    for (size_t bit = first_bit; bit < (first_bit + bits); bit++) {
        uint8_t *byte = &record[bit / BYTE_BITS];
        *byte = (uint8_t)(*byte | ((size_t)(rest & 1U) << (bit % BYTE_BITS)));
        rest >>= 1;
    }
}

static int64_t get_bits(const uint8_t *record, size_t first_bit, size_t bits) {
    int64_t value = 0;
    for (size_t left = bits; left > 0U; left--) {
        const size_t bit = (first_bit + left) - 1U;
        const int32_t digit = (int32_t)(((size_t)record[bit / BYTE_BITS] >> (bit % BYTE_BITS)) & 1U);
        value = (left == bits) ? -digit : ((2 * value) + digit);
    }
    return value;
}

static int32_t get_number(const uint8_t *record, size_t at) {
    return (int32_t)get_bits(record, at * BYTE_BITS, NARROW_BITS);
}

static int32_t record_crc(const uint8_t *record) {
    uint32_t crc = UINT32_MAX;
    for (size_t at = 0U; at < (size_t)CRC_AT; at++) {
        crc = bms_crc(crc, record[at], BYTE_BITS);
    }
    return (int32_t)~crc;
}

/* Where a list's field is in memory, or null if its part is left out. */
static void *field_of(const bms_parts *parts, int32_t word) {
    void *const each[] = {parts->saver, parts->gauge, parts->sensors, parts->protection, parts->health, parts->display};
    uint8_t *part = (uint8_t *)each[HIGH_PART(word)];
    return (part == NULL) ? NULL : &part[LOW_PART(word)];
}

/* Copy each field to the record `to`, or if that is null from the record `from`. */
static void copy_fields(const bms_parts *parts, uint8_t *to, const uint8_t *from) {
    size_t bit = (size_t)SEQUENCE_AT * BYTE_BITS;
    for (size_t at = 0U; at < (sizeof FIELDS / sizeof *FIELDS); at += ENTRY_WORDS) {
        void *field = field_of(parts, bms_word(FIELDS, at));
        const size_t count = HIGH_PART(bms_word(FIELDS, at + 1U)), bits = LOW_PART(bms_word(FIELDS, at + 1U));
        for (size_t k = 0U; k < count; k++) {
            if (field == NULL) {
                /* Its bits stay 0. */
            } else if (to != NULL) {
                put_bits(to, bit, bits, (bits > NARROW_BITS) ? *(int64_t *)field : ((int32_t *)field)[k]);
            } else if (bits > NARROW_BITS) {
                *(int64_t *)field = get_bits(from, bit, bits);
            } else {
                ((int32_t *)field)[k] = (int32_t)get_bits(from, bit, bits);
            }
            bit += bits;
        }
    }
}

/* Version 1 held another filter. Its SOC, its counters, its health, its faults and its display carry over. */
static void migrate(const bms_parts *parts, const uint8_t *record) {
    bms_gauge *gauge = parts->gauge;
    bms_forget(gauge);
    for (size_t at = 0U; at < (sizeof FIRST_FIELDS / sizeof *FIRST_FIELDS); at += ENTRY_WORDS) {
        int32_t *field = (int32_t *)field_of(parts, bms_word(FIRST_FIELDS, at));
        const int32_t found = bms_word(FIRST_FIELDS, at + 1U), shift = (int32_t)HIGH_PART(found) - SHIFT_ORIGIN;
        const int32_t value = get_number(record, LOW_PART(found));
        if (field != NULL) {
            *field = (shift >= 0) ? (value >> shift) : bms_narrow(bms_wide(value, BMS_BIT(-shift)), BMS_ONE);
        }
    }
    gauge->charge_nc = get_bits(record, (size_t)FIRST_CHARGE_AT * BYTE_BITS, WIDE_BITS);
    gauge->resistance += BMS_ONE_Q24;
    if (gauge->wear != 0) {
        gauge->wear_reserve = 0;
    }
    if (parts->health != NULL) {
        parts->health->drawn_ppm = get_bits(record, (size_t)FIRST_DRAWN_AT * BYTE_BITS, WIDE_BITS);
    }
}

/* Go on from what another model learnt, whose file had this capacity. The ampere-hours stay, and the doubts return. */
static void adopt(const bms_parts *parts, const bms_cell *cell, int32_t old_uah) {
    bms_gauge *gauge = parts->gauge;
    const int32_t new_uah = bms_field(cell, BMS_CAPACITY_UAH);
    const int32_t larger = bms_proportion(BMS_ONE_Q24, new_uah, bms_max(old_uah, (new_uah / BMS_BIT(6)) + 1));
    const int32_t spread[2] = {gauge->sigma, ADOPTED_SIGMA};
    const bool learnt = gauge->wear_reserve < SUSPECT_WEAR;
    const int32_t ratio =
        bms_times(BMS_ONE_Q24 + gauge->wear, learnt ? larger : BMS_ONE_Q24, BMS_ONE_Q24 + BMS_MOST_WEAR);
    gauge->unreached = (old_uah == new_uah) ? gauge->unreached : 0;
    gauge->wear = gauge->wear_mean = bms_max(ratio - BMS_ONE_Q24, BMS_LEAST_WEAR);
    gauge->wear_reserve = bms_max(gauge->wear_reserve, SUSPECT_WEAR / 2);
    bms_reset_doubts(gauge);
    bms_isolate(gauge, BMS_SOC, bms_min(bms_norm(spread, 2U), BMS_MOST_SIGMA));
    if (parts->health != NULL) {
        parts->health->counted_ppm = bms_counted_ppm(gauge, cell);
        if (learnt) {
            parts->health->lost = bms_proportion(gauge->wear, BMS_ONE_Q24, BMS_ONE_Q24 + gauge->wear);
        }
    }
}

/* The capacity of the cell file with this identity, if it is this one or one that it replaces, and else 0. */
static int32_t capacity_of(const bms_cell *cell, int32_t id) {
    int32_t capacity_uah = (id == bms_field(cell, BMS_CELL_ID)) ? bms_field(cell, BMS_CAPACITY_UAH) : 0;
    const bms_cell *replaced = &cell[BMS_REPLACED];
    for (int32_t left = bms_setting(cell, BMS_REPLACED_COUNT, 0); (left > 0) && (capacity_uah == 0); left--) {
        capacity_uah = (id == bms_field(replaced, BMS_REPLACED_ID)) ? bms_field(replaced, BMS_REPLACED_UAH) : 0;
        replaced = &replaced[BMS_REPLACED_WORDS];
    }
    return capacity_uah;
}

bool bms_save_due(bms_saver *saver, const bms_gauge *gauge, int32_t dt_ms) {
    const int32_t soc_ppm = bms_mul(gauge->soc, BMS_PPM);
    saver->since_ms = bms_min(saver->since_ms + bms_clamp(dt_ms, 0, BMS_SAVE_WAIT_MS), BMS_SAVE_WAIT_MS);
    const bool news =
        (bms_abs(soc_ppm - saver->soc_ppm) >= NEWS_PPM) || (bms_abs(gauge->wear - saver->wear) >= NEWS_WEAR);
    const bool due = news && (saver->since_ms == BMS_SAVE_WAIT_MS);
    if (due) {
        saver->soc_ppm = soc_ppm;
        saver->wear = gauge->wear;
        saver->since_ms = 0;
    }
    return due;
}

int32_t bms_save(const bms_parts *parts, const bms_cell *cell, int64_t clock_ms, uint8_t *record) {
    const uint32_t sequence = (uint32_t)parts->saver->sequence + 1U;
    parts->saver->sequence = (int32_t)sequence;
    bms_clear(record, BMS_RECORD_BYTES);
    put_bits(record, (size_t)MAGIC_AT * BYTE_BITS, NARROW_BITS, MAGIC);
    put_bits(record, (size_t)ID_AT * BYTE_BITS, NARROW_BITS, bms_field(cell, BMS_CELL_ID));
    put_bits(record, (size_t)CLOCK_AT * BYTE_BITS, WIDE_BITS, clock_ms);
    copy_fields(parts, record, record);
    put_bits(record, (size_t)CRC_AT * BYTE_BITS, NARROW_BITS, record_crc(record));
    return (int32_t)(sequence & 1U);
}

bms_status bms_load(const bms_parts *parts, const bms_cell *cell, const uint8_t *record, int64_t *clock_ms) {
    const int32_t magic = get_number(record, MAGIC_AT), id = get_number(record, ID_AT);
    const bool first = magic == FIRST_MAGIC;
    const size_t phase_at = first ? (size_t)FIRST_PHASE_AT : (size_t)PHASE_AT;
    bms_status status = BMS_OK;
    if (get_number(record, CRC_AT) != record_crc(record)) {
        status = BMS_ERR_CORRUPT;
    } else if (!first && (magic != MAGIC)) {
        status = BMS_ERR_VERSION;
    } else if ((parts->gauge->phase == BMS_NO_CELL) || (record[phase_at] == 0U) || (capacity_of(cell, id) == 0)) {
        status = BMS_ERR_OTHER_CELL;
    } else if ((uint32_t)get_number(record, SEQUENCE_AT) <= (uint32_t)parts->saver->sequence) {
        status = BMS_ERR_OLDER;
    } else {
        if (first) {
            migrate(parts, record);
        } else {
            copy_fields(parts, NULL, record);
        }
        if (first || (id != bms_field(cell, BMS_CELL_ID))) {
            adopt(parts, cell, capacity_of(cell, id));
        }
        *clock_ms = get_bits(record, (size_t)CLOCK_AT * BYTE_BITS, WIDE_BITS);
    }
    return status;
}

bool bms_wake(bms_gauge *gauge, const bms_cell *cell, int32_t slept_s, int32_t sleep_ua, const bms_sample *first) {
    bool trusted = true;
    if (gauge->phase == BMS_RUNNING) {
        const int32_t mode = gauge->flags & BMS_FLAG_NO_CURRENT;
        for (int32_t left_s = slept_s; left_s > 0; left_s -= LONGEST_STEP_S) {
            const bms_sample asleep = {BMS_SECOND_MS * bms_min(left_s, LONGEST_STEP_S), sleep_ua, 0,
                                       first->temperature_mdegc};
            bms_reading unused;
            bms_step(gauge, cell, &asleep, &unused);
            gauge->flags = mode;
        }
        trusted = (first->voltage_uv <= 0) || bms_agrees(gauge, cell, first);
        if (!trusted) {
            gauge->wear_reserve = bms_max(gauge->wear_reserve, SUSPECT_WEAR / 2);
            gauge->phase = BMS_READY;
        }
    }
    return trusted;
}
