/* Saved state: docs/modules.md, section 6. */
#include "bms_battery.h"
#include "bms_internal.h"

#define MAGIC UINT32_C(0x01534D42) /* "BMS", and the record's version. */
#define PARTS 6U
#define FIRST_PART 16U
#define PHASE_AT (FIRST_PART + sizeof(bms_saver) + offsetof(bms_gauge, phase))
#define CRC_AT ((size_t)BMS_RECORD_BYTES - 4U)
#define LEAST_WAIT_MS INT32_C(600000)
#define LONGEST_STEP_S INT32_C(2000000)

/* A part's 64-bit fields come first, and then its 32-bit ones. */
typedef struct {
    uint8_t *memory;
    size_t wide_bytes, bytes;
} part;

static void find(const bms_parts *parts, size_t index, part *found) {
    found->wide_bytes = 0U;
    if (index == 0U) {
        found->memory = (uint8_t *)parts->saver;
        found->bytes = sizeof *parts->saver;
    } else if (index == 1U) {
        found->memory = (uint8_t *)parts->gauge;
        found->wide_bytes = offsetof(bms_gauge, soc);
        found->bytes = sizeof *parts->gauge;
    } else if (index == 2U) {
        found->memory = (uint8_t *)parts->sensors;
        found->bytes = sizeof *parts->sensors;
    } else if (index == 3U) {
        found->memory = (uint8_t *)parts->protection;
        found->bytes = sizeof *parts->protection;
    } else if (index == 4U) {
        found->memory = (uint8_t *)parts->health;
        found->wide_bytes = 8U;
        found->bytes = sizeof *parts->health;
    } else {
        found->memory = (uint8_t *)parts->display;
        found->wide_bytes = 8U;
        found->bytes = sizeof *parts->display;
    }
}

/* Copy each part to `to`, or if that is null from `from`. The record is little-endian, whatever the machine is. */
static void copy_parts(const bms_parts *parts, uint8_t *to, const uint8_t *from) {
    const uint16_t probe = 1U;
    const bool little = *(const uint8_t *)&probe == 1U;
    size_t at = FIRST_PART;
    for (size_t index = 0U; index < PARTS; index++) {
        part each;
        find(parts, index, &each);
        for (size_t k = 0U; (each.memory != NULL) && (k < each.bytes); k++) {
            volatile uint8_t *byte = &each.memory[little ? k : (k ^ ((k < each.wide_bytes) ? 7U : 3U))];
            if (to != NULL) {
                to[at + k] = *byte;
            } else {
                *byte = from[at + k];
            }
        }
        at += each.bytes;
    }
}

static void put(uint8_t *record, size_t at, uint32_t value) {
    for (size_t k = 0U; k < 4U; k++) {
        record[at + k] = (uint8_t)(value >> (8U * k));
    }
}

static uint32_t get(const uint8_t *record, size_t at) {
    uint32_t value = 0U;
    for (size_t k = 0U; k < 4U; k++) {
        value |= (uint32_t)record[at + k] << (8U * k);
    }
    return value;
}

static uint32_t record_crc(const uint8_t *record) {
    uint32_t crc = UINT32_MAX;
    for (size_t at = 0U; at < CRC_AT; at++) {
        crc = bms_crc(crc, record[at], 8U);
    }
    return ~crc;
}

bool bms_save_due(bms_saver *saver, const bms_gauge *gauge, int32_t dt_ms) {
    const int32_t soc_ppm = bms_mul(gauge->soc, BMS_PPM);
    saver->since_ms = bms_min(saver->since_ms + bms_clamp(dt_ms, 0, LEAST_WAIT_MS), LEAST_WAIT_MS);
    const bool news = (bms_abs(soc_ppm - saver->soc_ppm) >= 10000) || (gauge->wear != saver->wear);
    const bool due = news && (saver->since_ms == LEAST_WAIT_MS);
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
    put(record, 0U, MAGIC);
    put(record, 4U, (uint32_t)bms_field(cell, BMS_CELL_ID));
    put(record, 8U, (uint32_t)clock_ms);
    put(record, 12U, (uint32_t)((uint64_t)clock_ms >> 32));
    copy_parts(parts, record, record);
    put(record, CRC_AT, record_crc(record));
    return (int32_t)(sequence & 1U);
}

bms_status bms_load(const bms_parts *parts, const bms_cell *cell, const uint8_t *record, int64_t *clock_ms) {
    bms_status status = BMS_OK;
    if (get(record, CRC_AT) != record_crc(record)) {
        status = BMS_ERR_CORRUPT;
    } else if (get(record, 0U) != MAGIC) {
        status = BMS_ERR_VERSION;
    } else if ((parts->gauge->phase == BMS_NO_CELL) || (get(record, PHASE_AT) == 0U) ||
               (get(record, 4U) != (uint32_t)bms_field(cell, BMS_CELL_ID))) {
        status = BMS_ERR_OTHER_CELL;
    } else if (get(record, FIRST_PART) <= (uint32_t)parts->saver->sequence) {
        status = BMS_ERR_OLDER;
    } else {
        copy_parts(parts, NULL, record);
        *clock_ms = (int64_t)(((uint64_t)get(record, 12U) << 32) | get(record, 8U));
    }
    return status;
}

bool bms_wake(bms_gauge *gauge, const bms_cell *cell, int32_t slept_s, int32_t sleep_ua, const bms_sample *first) {
    bool trusted = true;
    if (gauge->phase == BMS_RUNNING) {
        bms_sample now;
        bms_limit(first, &now);
        for (int32_t left_s = slept_s; left_s > 0; left_s -= LONGEST_STEP_S) {
            const bms_sample asleep = {1000 * bms_min(left_s, LONGEST_STEP_S), sleep_ua, 0, now.temperature_mdegc};
            bms_reading unused;
            bms_step(gauge, cell, &asleep, &unused);
            gauge->flags = 0;
        }
        if (now.voltage_uv > 0) {
            int32_t soc_ppm, sigma_ppm;
            bms_sight(gauge, cell, &now, &soc_ppm, &sigma_ppm);
            const int32_t miss_ppm = bms_abs(soc_ppm - bms_mul(bms_min(gauge->soc, BMS_ONE), BMS_PPM));
            trusted = miss_ppm <= (3 * (sigma_ppm + bms_mul(gauge->sigma, BMS_PPM)));
        }
        if (!trusted) {
            gauge->phase = BMS_READY;
        }
    }
    return trusted;
}
