/* Learned capacity and resistance: docs/modules.md, section 4. */
#include "bms_battery.h"
#include "bms_internal.h"

#define UNIT BMS_BIT(28)              /* A ratio of 1. */
#define FIRST_DOUBT INT32_C(42949673) /* The capacity's relative variance, Q30: (20 %)^2 at first, */
#define NEW_DOUBT INT32_C(429497)     /* (2 %)^2 more for each half cycle, */
#define LEAST_DOUBT INT32_C(107374)   /* and (1 %)^2 in any measurement. */
#define TURN_PPM INT32_C(50000)

static int32_t apart(int32_t a_ppm, int32_t b_ppm) {
    return bms_narrow((int64_t)a_ppm - b_ppm, BMS_BIT(23));
}

/* Assigning a struct may call the C library's memcpy. */
static void keep(bms_sighting *to, const bms_sighting *from) {
    to->soc_ppm = from->soc_ppm;
    to->sigma_ppm = from->sigma_ppm;
    to->counted_ppm = from->counted_ppm;
}

/* One update of a scalar Kalman filter, from the charge between the anchor and the best sighting since. */
static void learn(bms_health *health, bms_gauge *gauge) {
    if (health->best.sigma_ppm != 0) {
        const int32_t signed_ppm = apart(health->best.counted_ppm, health->anchor.counted_ppm);
        const int32_t moved_ppm = bms_abs(signed_ppm), change_ppm = health->best.soc_ppm - health->anchor.soc_ppm;
        const int32_t seen_ppm = (signed_ppm < 0) ? -change_ppm : change_ppm;
        if (((8 * seen_ppm) > (5 * moved_ppm)) && (seen_ppm < (4 * moved_ppm))) {
            const int32_t measured = bms_quotient(bms_wide(seen_ppm, UNIT), moved_ppm) - UNIT;
            const int32_t spread =
                bms_quotient(bms_wide(bms_min(health->best_spread_ppm, seen_ppm), BMS_BIT(15)), seen_ppm);
            const int32_t before = ((health->doubt == 0) ? FIRST_DOUBT : health->doubt) + NEW_DOUBT;
            const int32_t gain = bms_quotient(bms_wide(before, BMS_ONE), before + (spread * spread) + LEAST_DOUBT);
            health->doubt = before - bms_mul(before, gain);
            gauge->wear += bms_mul(measured - gauge->wear, gain);
            health->lost = BMS_BIT(29) - bms_quotient(BMS_BIT64(57), UNIT + gauge->wear);
            gauge->growth = health->ohm;
            health->ohm_steps = bms_min(health->ohm_steps, 8);
            health->last_uv = 0;
        }
        keep(&health->anchor, &health->best);
        health->best.sigma_ppm = 0;
    }
}

static void consider(bms_health *health, bms_gauge *gauge, const bms_sighting *now) {
    const int32_t since_ppm = apart(now->counted_ppm, health->last.counted_ppm);
    const int32_t surprise_ppm = bms_abs(now->soc_ppm - health->last.soc_ppm - bms_worn(gauge, since_ppm));
    if (surprise_ppm > (bms_abs(since_ppm) + (2 * (now->sigma_ppm + health->last.sigma_ppm)) + (2 * TURN_PPM))) {
        learn(health, gauge); /* The cell was charged or swapped where the gauge could not count. */
        health->anchor.sigma_ppm = 0;
    }
    keep(&health->last, now);

    const int32_t moved_ppm = bms_abs(apart(now->counted_ppm, health->anchor.counted_ppm));
    const int32_t seen_ppm = bms_abs(now->soc_ppm - health->anchor.soc_ppm);
    const int32_t spread_ppm = now->sigma_ppm + health->anchor.sigma_ppm;
    const int32_t best_ppm = bms_abs(apart(health->best.counted_ppm, health->anchor.counted_ppm));
    const bool first = health->best.sigma_ppm == 0;
    if ((health->anchor.sigma_ppm == 0) ||
        (first && ((now->sigma_ppm + (moved_ppm >> 3)) < health->anchor.sigma_ppm))) {
        keep(&health->anchor, now);
    } else if ((seen_ppm >= INT32_C(300000)) && (seen_ppm >= (6 * spread_ppm)) &&
               (first || (bms_wide(moved_ppm, health->best_spread_ppm) > bms_wide(best_ppm, spread_ppm)))) {
        keep(&health->best, now);
        health->best_spread_ppm = spread_ppm;
    } else {
        /* This sighting teaches less than the best. */
    }
}

/* Returns whether this sample shows the SOC. A charge does not, nor does a load in the cold, which may collapse the
 * voltage. */
static bool sight(const bms_gauge *gauge, const bms_cell *cell, const bms_sample *now, int32_t rate, bool cut_off,
                  bms_sighting *seen) {
    bms_slice slice;
    int32_t heaviest;
    bms_slice_at(&slice, cell, now->temperature_mdegc, 0);
    const int32_t empty = bms_measured_empty(&slice, -rate, &heaviest);
    const bool telling =
        (rate < BMS_DRAW) && ((now->temperature_mdegc >= 15000) || (!cut_off && (rate > -BMS_BIT(21))));
    if (telling && cut_off && (-rate <= (2 * heaviest)) && (gauge->lag <= (rate - (rate >> 2)))) {
        seen->soc_ppm = bms_mul(empty, BMS_PPM); /* A steady discharge has ended as a measured one did. */
        seen->sigma_ppm = 10000;
    } else if (telling) {
        bms_sight(gauge, cell, now, &seen->soc_ppm, &seen->sigma_ppm);
    } else {
        /* Nothing to see. */
    }
    return telling;
}

static int32_t corrected(const bms_health *health) {
    return bms_narrow((int64_t)health->counted_ppm + health->bias_ppm, INT32_MAX);
}

/* The SOC in ppm that a Q30 C-rate moves in the time since the last tick. 298261618 is 2^30 / 3.6. */
static int32_t over_tick(const bms_health *health, int32_t rate) {
    return bms_scale(bms_mul(rate, INT32_C(298261618)), health->tick_ms, 30, BMS_PPM);
}

static void watch_capacity(bms_health *health, bms_gauge *gauge, const bms_cell *cell, const bms_sample *now,
                           int32_t rate) {
    const int32_t least_uv = bms_field(cell, BMS_MIN_UV);
    const bool full = (gauge->flags & BMS_FLAG_FULL) != 0;
    const bool cut_off = (rate < 0) && (now->voltage_uv <= (least_uv + (least_uv >> 6)));
    const int32_t onward_ppm = apart(corrected(health), health->best.counted_ppm);
    if (((health->best.counted_ppm < health->anchor.counted_ppm) ? onward_ppm : -onward_ppm) > TURN_PPM) {
        learn(health, gauge);
    }
    if ((health->tick_ms >= BMS_TICK_MS) || cut_off) {
        /* The count takes in the sensor's offset as the gauge sees it, and drifts by the part of that in doubt. */
        const int32_t most = 2 * bms_field(cell, BMS_OFFSET_SIGMA); /* Beyond this it stands in for a wrong capacity. */
        const int32_t offset = bms_clamp(gauge->offset, -most, most), doubt = (most >> 4) + (bms_abs(offset) >> 1);
        health->bias_ppm = bms_narrow((int64_t)health->bias_ppm + over_tick(health, offset), INT32_MAX);
        if (health->anchor.sigma_ppm != 0) {
            health->anchor.sigma_ppm = bms_min(health->anchor.sigma_ppm + over_tick(health, doubt), BMS_PPM);
        }
        health->tick_ms = 0;
        bms_sighting seen = {BMS_PPM, 5000, corrected(health)};
        if ((now->voltage_uv > 0) && (full || sight(gauge, cell, now, rate, cut_off, &seen))) {
            consider(health, gauge, &seen);
            if (cut_off && (health->best.soc_ppm < (2 * TURN_PPM))) {
                learn(health, gauge);
            }
        }
    }
}

/* At a step of the current, the measured step of the voltage over the model's is the resistance's ratio. */
static void watch_resistance(bms_health *health, const bms_gauge *gauge, const bms_sample *now, int32_t rate,
                             int32_t model_uv) {
    const int32_t step = rate - health->last_rate;
    const int32_t expected_uv = (step < 0) ? (health->last_model_uv - model_uv) : (model_uv - health->last_model_uv);
    const int32_t found_uv = (step < 0) ? (health->last_uv - now->voltage_uv) : (now->voltage_uv - health->last_uv);
    if ((bms_abs(step) >= BMS_BIT(22)) && (now->dt_ms <= BMS_BIT(16)) && (gauge->flags == 0) &&
        (gauge->soc > BMS_BIT(28)) && (health->last_uv > 0) && (now->voltage_uv > 0) &&
        (found_uv < (4 * expected_uv)) && ((8 * found_uv) > (3 * expected_uv))) {
        const int32_t ratio = bms_quotient(bms_wide(found_uv, UNIT), expected_uv);
        const int32_t measured = bms_max(bms_scale(ratio, UNIT + gauge->growth, 28, BMS_ONE), UNIT / 2) - UNIT;
        health->ohm_steps = bms_min(health->ohm_steps + 1, 4096);
        health->ohm += bms_quotient(measured - health->ohm, health->ohm_steps + 1);
    }
    health->last_rate = rate;
    health->last_uv = now->voltage_uv;
    health->last_model_uv = model_uv;
}

void bms_health_step(bms_health *health, bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample,
                     const bms_reading *gauged, bms_health_reading *reading) {
    bms_sample now;
    bms_limit(sample, &now);
    if ((gauge->flags & BMS_STARTED) != 0) {
        learn(health, gauge);
        health->anchor.sigma_ppm = health->last_uv = health->tick_ms = health->bias_ppm = 0;
        health->counted_ppm = gauged->counted_ppm;
    } else {
        health->tick_ms = bms_min(health->tick_ms + bms_min(now.dt_ms, BMS_BIT(29)), BMS_BIT(29));
        if (gauge->window_ms == 0) {
            const int32_t rate = bms_clamp(bms_c_rate(cell, now.current_ua), -BMS_BIT(29), BMS_BIT(29));
            health->drawn_ppm = bms_least(
                health->drawn_ppm + bms_max(apart(health->counted_ppm, gauged->counted_ppm), 0), BMS_BIT64(40));
            health->counted_ppm = gauged->counted_ppm;
            watch_resistance(health, gauge, &now, rate, bms_clamp(gauged->model_uv, 0, BMS_MOST_UV));
            watch_capacity(health, gauge, cell, &now, rate);
        }
    }
    const int32_t kept = BMS_BIT(29) - health->lost;
    reading->capacity_uah = bms_scale(bms_field(cell, BMS_CAPACITY_UAH), kept, 29, INT32_MAX);
    reading->health_ppm = bms_mul(kept, 2 * BMS_PPM);
    reading->resistance_ppm = bms_mul(UNIT + health->ohm, 4 * BMS_PPM);
    reading->millicycles = (int32_t)bms_mulw(health->drawn_ppm, INT32_C(1073742));
}
