/*
 * The calls that a firmware makes. Here standard input stands in for the sensors, with one sample on each line:
 *     dt_ms, current_ua, voltage_uv, temperature_mdegc
 * Its output is what `bms compare --against` reads.
 */
#include <inttypes.h>
#include <stdio.h>

#include "bms_exported.h"

static bms_gauge gauge;

static bool measure(bms_sample *s) {
    return scanf("%" SCNd32 " ,%" SCNd32 " ,%" SCNd32 " ,%" SCNd32, &s->dt_ms, &s->current_ua, &s->voltage_uv,
                 &s->temperature_mdegc) == 4;
}

int main(void) {
    bms_sample sample;
    bms_reading r;
    if (bms_init(&gauge, BMS_EXPORTED_CELL, BMS_EXPORTED_WORDS) != BMS_OK) {
        return 1; /* The tables are damaged. */
    }
    puts("soc_ppm,bound_ppm,counted_ppm,model_uv,flags");
    while (measure(&sample)) {
        bms_step(&gauge, BMS_EXPORTED_CELL, &sample, &r);
        printf("%" PRId32 ",%" PRId32 ",%" PRId32 ",%" PRId32 ",%" PRId32 "\n", r.soc_ppm, r.bound_ppm, r.counted_ppm,
               r.model_uv, r.flags);
    }
    return 0;
}
