/* What a display needs: docs/modules.md, section 5. */
#include "bms_battery.h"
#include "bms_internal.h"

#define MOST_RATE BMS_BIT(28) /* 16C */
#define LEAST_RATE 64         /* Below this, a time would not fit. */
#define CONTRARY_MS INT32_C(180000)
#define LOW_MS INT32_C(30000)
#define SLEW_PER_MS 10630 /* 0.99 points a second, Q30 */
#define AHEAD_MS 10000

/* A first-order lag whose time constant is 2^bits ms. */
static int32_t lagged(int32_t value, int32_t input, int32_t dt_ms, int32_t bits) {
    return value + bms_mul(input - value, bms_min(dt_ms, BMS_BIT(bits)) * BMS_BIT(30 - bits));
}

/* `fast` is the load of the last minute, `slow` its mean since it last changed its kind, and `sustained` its peak. */
static void follow_load(bms_display *display, int32_t dt_ms, int32_t rate) {
    const int32_t step_ms = bms_min(dt_ms, BMS_BIT(20));
    display->age_ms = bms_min(display->age_ms + step_ms, BMS_BIT(21));
    const int32_t weight = bms_quotient(bms_wide(step_ms, BMS_ONE), display->age_ms);
    display->slow += bms_mul(rate - display->slow, weight);
    const int32_t fast = (display->age_ms < BMS_BIT(16)) ? display->slow : lagged(display->fast, rate, dt_ms, 16);
    const int32_t slow = (fast < 0) ? -display->slow : display->slow;
    const bool contrary = ((4 * slow) < bms_abs(fast)) || (slow > (4 * bms_abs(fast)));
    display->contrary_ms = contrary ? (display->contrary_ms + step_ms) : 0;
    if (display->contrary_ms >= CONTRARY_MS) {
        display->slow = fast;
        display->age_ms = BMS_BIT(16);
        display->contrary_ms = 0;
    }
    display->fast = fast;
    const int32_t peak = (display->age_ms < BMS_BIT(16)) ? 0 : lagged(display->sustained, 0, dt_ms, 20);
    display->sustained = bms_max(peak, -fast);
}

/* The SOC at which a steady current takes the voltage to a limit. */
static int32_t crossing(const bms_slice *slice, int32_t rate, int32_t limit_uv) {
    int32_t low = BMS_SOC_MIN, high = BMS_ONE;
    for (uint_fast8_t k = 0U; k < 11U; k++) {
        const int32_t middle = low + ((high - low) >> 1);
        bms_point point;
        bms_lookup(slice, middle, &point);
        if ((point.column[BMS_OCV] + bms_drop(point.column[BMS_R0] + point.column[BMS_R1], rate)) < limit_uv) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return high;
}

static int32_t seconds(const bms_gauge *gauge, int32_t span, int32_t rate) {
    return bms_quotient(bms_wide(bms_max(span, 0) >> 6, 3600), bms_max(bms_worn(gauge, rate), LEAST_RATE));
}

/* Constant current up to the knee, then a current that falls exponentially, so its mean is the logarithmic one. */
static int32_t time_to_full(const bms_display *display, const bms_gauge *gauge, const bms_cell *cell,
                            int32_t voltage_uv) {
    const int32_t rate = display->fast, taper = bms_min(bms_c_rate(cell, bms_field(cell, BMS_FULL_UA)), rate);
    const int32_t knee = (voltage_uv >= bms_field(cell, BMS_FULL_UV)) ? gauge->soc : bms_max(display->knee, gauge->soc);
    const int32_t mean = bms_mul(rate + taper + (4 * bms_square_root(bms_wide(rate, taper))), INT32_C(178956971));
    return seconds(gauge, knee - gauge->soc, rate) + seconds(gauge, BMS_ONE - knee, mean);
}

/* The share of `limit_ua` that keeps the voltage `room_uv` from where it would rest. */
static int32_t most_current(const bms_slice *slice, const bms_gauge *gauge, int32_t ocv_uv, int32_t ohm_uv,
                            int32_t limit_ua, int32_t room_uv) {
    const int32_t rate = bms_c_rate(slice->cell, limit_ua);
    const int32_t reach = bms_mul(bms_worn(gauge, rate), INT32_C(190887435)); /* 10 s, in hours, times 64. */
    const int32_t swing_uv = bms_abs(bms_ocv(slice, gauge->soc + reach) - ocv_uv) + bms_drop(ohm_uv, bms_abs(rate)) + 1;
    return bms_quotient(bms_wide(bms_abs(limit_ua), bms_clamp(room_uv, 0, swing_uv)), swing_uv);
}

static void limit_currents(bms_display *display, const bms_gauge *gauge, const bms_slice *slice) {
    const bms_cell *cell = slice->cell;
    bms_point point;
    bms_lookup(slice, gauge->soc, &point);
    const int32_t ocv_uv = point.column[BMS_OCV], r1_uv = point.column[BMS_R1];
    const int32_t left = bms_decay(point.column[BMS_RC_RATE], AHEAD_MS);
    const int32_t ohm_uv = point.column[BMS_R0] + bms_mul(r1_uv, BMS_ONE - left);
    const int32_t rest_uv = ocv_uv + bms_drop(bms_field(cell, BMS_HYSTERESIS_UV), gauge->branch) +
                            bms_drop(r1_uv, bms_mul(gauge->lag, left));
    display->charge_ua = most_current(slice, gauge, ocv_uv, ohm_uv, bms_field(cell, BMS_CHARGE_UA),
                                      bms_field(cell, BMS_MAX_UV) - rest_uv);
    display->discharge_ua = most_current(slice, gauge, ocv_uv, ohm_uv, bms_field(cell, BMS_DISCHARGE_UA),
                                         rest_uv - bms_field(cell, BMS_MIN_UV));
}

/* The share of the charge that the present load can still draw. */
static int32_t usable(bms_display *display, const bms_gauge *gauge, const bms_cell *cell, const bms_sample *now,
                      int32_t dt_ms) {
    const int32_t span = bms_max(BMS_ONE - display->empty, 1);
    const int32_t share = bms_quotient(bms_wide(bms_clamp(gauge->soc - display->empty, 0, span), BMS_ONE), span);
    const int32_t least_uv = bms_field(cell, BMS_MIN_UV);
    const bool low =
        (now->current_ua < 0) && (now->voltage_uv > 0) && (now->voltage_uv <= (least_uv + (least_uv >> 8)));
    display->low_ms = low ? bms_min(display->low_ms + bms_min(dt_ms, LOW_MS / 2), LOW_MS) : 0;
    /* The cut-off voltage under a peak is a dip. Under the usual load it is the end. */
    const bool usual = (display->age_ms >= BMS_BIT(18)) &&
                       (bms_c_rate(cell, now->current_ua) >= (display->slow + (display->slow >> 2)));
    const bool ended =
        (display->low_ms == LOW_MS) || (usual && (display->low_ms >= 2000)) || (low && (share < (BMS_ONE / 20)));
    return ended ? 0 : share;
}

static void steer(bms_display *display, const bms_gauge *gauge, int32_t target, int32_t dt_ms) {
    if ((display->fast > 0) && (display->slow > 0)) {
        const bool full = (gauge->flags & BMS_FLAG_FULL) != 0;
        display->aim = full ? BMS_ONE : lagged(display->aim, target, dt_ms, 14);
    } else if (target == 0) {
        display->aim = 0;
    } else if (display->aim >= target) {
        display->aim = lagged(display->aim, target, dt_ms, 14);
    } else {
        /* It may not rise to meet the target, so it falls more slowly until the two meet. */
        const int32_t ratio = bms_quotient(bms_wide(display->aim, BMS_ONE), target);
        const int32_t used = bms_scale(bms_worn(gauge, bms_max(-display->fast, 0)), dt_ms, 16, BMS_ONE);
        display->aim = bms_max(display->aim - bms_mul(bms_mul(used, ratio), ratio), 0);
    }
}

static void refresh(bms_display *display, const bms_gauge *gauge, const bms_cell *cell, const bms_sample *now,
                    bool started) {
    const int32_t dt_ms = display->window_ms;
    bms_slice slice;
    bms_slice_at(&slice, cell, now->temperature_mdegc, gauge->growth);
    if (!started) {
        follow_load(display, dt_ms, bms_quotient(display->window_rate_ms, dt_ms));
    }
    display->window_rate_ms = display->window_ms = 0;
    display->tick_ms -= bms_min(dt_ms, display->tick_ms);
    if (display->tick_ms == 0) {
        int32_t heaviest;
        display->tick_ms = BMS_TICK_MS;
        display->empty = bms_max(crossing(&slice, -display->sustained, bms_field(cell, BMS_MIN_UV)),
                                 bms_measured_empty(&slice, -display->slow, &heaviest));
        display->knee = (display->fast > 0) ? crossing(&slice, display->fast, bms_field(cell, BMS_MAX_UV)) : BMS_ONE;
    }
    const int32_t target = usable(display, gauge, cell, now, dt_ms);
    if (started) {
        display->aim = display->shown = target;
    } else {
        steer(display, gauge, target, dt_ms);
    }
    display->to_empty_s = display->to_full_s = -1;
    if (display->slow < -LEAST_RATE) {
        display->to_empty_s = (target == 0) ? 0 : seconds(gauge, gauge->soc - display->empty, -display->slow);
    } else if ((display->slow > LEAST_RATE) && (display->fast > LEAST_RATE)) {
        display->to_full_s = time_to_full(display, gauge, cell, now->voltage_uv);
    } else {
        /* At rest. */
    }
    limit_currents(display, gauge, &slice);
}

void bms_display_step(bms_display *display, const bms_gauge *gauge, const bms_cell *cell, const bms_sample *sample,
                      bms_display_reading *reading) {
    bms_sample now;
    bms_limit(sample, &now);
    const bool started = ((gauge->flags & BMS_STARTED) != 0) ? (gauge->window_ms == 0) : (display->tick_ms == 0);
    if (started) {
        bms_clear(display, sizeof *display);
    } else {
        display->window_rate_ms +=
            bms_wide(bms_clamp(bms_c_rate(cell, now.current_ua), -MOST_RATE, MOST_RATE), now.dt_ms);
        display->window_ms += now.dt_ms;
    }
    if (started || (display->window_ms >= BMS_WINDOW_MS)) {
        refresh(display, gauge, cell, &now, started);
    }
    const int32_t slew = bms_min(now.dt_ms, INT32_C(102000)) * SLEW_PER_MS;
    const bool charging = (now.current_ua > 0) && (display->fast > 0) && (display->slow > 0);
    display->shown += bms_clamp(display->aim - display->shown, -slew, charging ? slew : 0);
    reading->display_ppm = bms_mul(display->shown, BMS_PPM);
    reading->to_empty_s = display->to_empty_s;
    reading->to_full_s = display->to_full_s;
    reading->charge_ua = display->charge_ua;
    reading->discharge_ua = display->discharge_ua;
}
