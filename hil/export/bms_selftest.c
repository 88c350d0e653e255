#include "bms_selftest.h"

#include "bms_battery.h"
#include "bms_table.h"

static void read_sample(const bms_cell *vector, bms_sample *sample) {
    sample->dt_ms = bms_field(vector, 0U);
    sample->current_ua = bms_field(vector, 2U);
    sample->voltage_uv = bms_field(vector, 4U);
    sample->temperature_mdegc = bms_field(vector, 6U);
}

/* An answer is a struct of 32-bit values. */
static bool matches(const void *answer, size_t bytes, int32_t expected) {
    uint32_t crc = UINT32_MAX;
    for (size_t k = 0U; k < (bytes / 4U); k++) {
        crc = bms_crc(crc, ((const uint32_t *)answer)[k], 32U);
    }
    return ~crc == (uint32_t)expected;
}

int bms_selftest_gauge(const bms_cell *cell, size_t words, const bms_cell *vectors, size_t count) {
    bms_gauge gauge;
    bms_sample sample;
    bms_reading reading;
    int result = (int)bms_init(&gauge, cell, words);
    for (size_t k = 0U; (k < count) && (result == 0); k++) {
        read_sample(&vectors[k * BMS_VECTOR_WORDS], &sample);
        bms_step(&gauge, cell, &sample, &reading);
        result = matches(&reading, sizeof reading, bms_field(vectors, (k * BMS_VECTOR_WORDS) + 8U)) ? 0 : ((int)k + 1);
    }
    return result;
}

int bms_selftest_battery(const bms_cell *cell, size_t words, const bms_cell *vectors, size_t count) {
    bms_battery battery;
    bms_sample sample;
    bms_report report;
    int result = (int)bms_battery_init(&battery, cell, words);
    for (size_t k = 0U; (k < count) && (result == 0); k++) {
        read_sample(&vectors[k * BMS_VECTOR_WORDS], &sample);
        bms_battery_step(&battery, cell, &sample, &report);
        result = matches(&report, sizeof report, bms_field(vectors, (k * BMS_VECTOR_WORDS) + 10U)) ? 0 : ((int)k + 1);
    }
    return result;
}
