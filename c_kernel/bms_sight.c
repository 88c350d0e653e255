/* What the model foresees: where a load will end, and how much current is safe. docs/modules.md, section 4. */
#include "bms_internal.h"

#define AHEAD_MS 10000
#define CURRENT_GUARD 64  /* A limit stays one part in this many below its trip level, for the sensor's error. */
#define VOLTAGE_GUARD 128 /* Likewise above the cut-off. */
#define DROP_GUARD 8
#define DERATING_MDEGC BMS_BIT(12) /* A limit falls to nothing over the last four degrees before its trip. */

/* The voltage at which the product stops. */
int32_t bms_cutoff_uv(const bms_cell *cell) {
    return bms_setting(cell, BMS_CUTOFF_UV, bms_field(cell, BMS_UNDER_UV));
}

/* The SOC at which a mean discharge of `load` reached the cut-off in the fitted logs, or sooner on this very cell. */
int32_t bms_measured_empty(const bms_gauge *gauge, const bms_slice *slice, int32_t load) {
    const int32_t lightest = bms_field(slice->cell, BMS_EMPTY_SOC);
    bms_cutoff heaviest;
    bms_lookup_cutoff(slice, &heaviest);
    if (gauge->unreached > 0) {
        heaviest.soc = bms_max(heaviest.soc, BMS_ONE - bms_worn(gauge, bms_to_q30(BMS_ONE_Q24 - gauge->unreached)));
    }
    return bms_toward(lightest, bms_max(heaviest.soc, lightest),
                      bms_fraction(bms_min(load, heaviest.rate), heaviest.rate));
}

/* What both limits start from. */
typedef struct {
    int32_t seen_soc; /* The SOC that the voltage suggests. Q30. */
    int32_t rate;     /* The measured one. Q24. */
    int32_t r0_uv;    /* The larger of the cell file's at the two SOCs, */
    int32_t r1_uv;    /* and likewise. */
    int32_t ahead_ms;
    int32_t built_up; /* The share of R1's drop that builds up in that time. Q30. */
} outlook;

/* What differs between the two directions. */
typedef struct {
    int32_t side;    /* 1 to charge, and -1 to discharge. */
    int32_t most_ua; /* The size of the current that the cell file allows. */
    int32_t room_uv; /* How far the measured voltage is within its limit. */
} direction;

/* How far the voltage would go at the rate `most` while the SOC moves on from `soc` by `change`. */
static int32_t swing_from(const bms_slice *slice, int32_t soc, int32_t change, int32_t most) {
    const int32_t from = (change > 0) ? bms_min(soc, BMS_ONE - change) : bms_max(soc, BMS_SOC_MIN - change);
    bms_point before, after;
    bms_lookup(slice, from, &before);
    bms_lookup(slice, from + change, &after);
    const int32_t growth_uv = (after.r0_uv + after.r1_uv) - (before.r0_uv + before.r1_uv);
    return bms_abs(after.ocv_uv - before.ocv_uv) + bms_drop(bms_max(growth_uv, 0), most);
}

/* The larger swing in the time ahead: from the SOC, or from as near the end as the SOC may be. */
static int32_t swing(const bms_gauge *gauge, const bms_slice *slice, const outlook *ahead, int32_t side, int32_t most) {
    const int32_t change = side * bms_min(bms_worn(gauge, bms_charge_of(most, ahead->ahead_ms)), BMS_ONE / 2);
    const int32_t doubt = bms_min(BMS_BOUND_SIGMAS * gauge->sigma, BMS_ONE / 2);
    const int32_t furthest =
        (side > 0) ? bms_max(gauge->soc + doubt, ahead->seen_soc) : bms_min(gauge->soc - doubt, ahead->seen_soc);
    return bms_max(swing_from(slice, gauge->soc, change, most), swing_from(slice, furthest, change, most));
}

/*
 * How far the voltage would go towards its limit if the current became `rate` in that direction. A rise is reckoned
 * with the most that the resistance may be, and a fall with half of that.
 */
static int32_t rise_at(const bms_gauge *gauge, const outlook *ahead, int32_t side, int32_t rate) {
    const int32_t high = bms_max(gauge->step_resistance, gauge->resistance);
    const int32_t drop_uv = bms_drop(ahead->r0_uv, rate - (side * ahead->rate)) +
                            bms_drop(bms_mul(ahead->r1_uv, ahead->built_up), rate - (side * gauge->lag));
    return bms_times(drop_uv, (drop_uv > 0) ? high : (high / 2), BMS_MOST_UV);
}

/*
 * The most current that keeps the voltage within its limit for the time ahead. It starts from the voltage and the
 * current that were measured, so a wrong SOC or a wrong resistance cannot add up to an overshoot.
 */
static int32_t most_current(const bms_gauge *gauge, const bms_slice *slice, const outlook *ahead,
                            const direction *way) {
    const int32_t side = way->side, most = bms_c_rate(slice->cell, way->most_ua);
    const int32_t room_uv = way->room_uv + bms_min(way->room_uv, 0); /* An overshoot is undone in haste. */

    /* What grows with the current: the swing, twice over, and a guard for the polarisation that the model lacks. */
    const int32_t reserve_uv =
        (2 * swing(gauge, slice, ahead, side, most)) + (bms_drop(ahead->r0_uv + ahead->r1_uv, most) / DROP_GUARD);
    const int32_t spare_at_most_uv = room_uv - rise_at(gauge, ahead, side, most) - reserve_uv;
    int32_t safe_ua = way->most_ua;
    if (spare_at_most_uv < 0) {
        /* The spare voltage is a straight line on either side of the present current. Find where it is 0. */
        const int32_t present = bms_clamp(side * ahead->rate, 0, most), share = bms_fraction(present, most);
        const int32_t spare_uv = room_uv - rise_at(gauge, ahead, side, present) - bms_mul(reserve_uv, share);
        const int32_t spare_at_rest_uv = room_uv - rise_at(gauge, ahead, side, 0);
        const int32_t safe = (spare_uv > 0)
                                 ? bms_toward(present, most, bms_fraction(spare_uv, spare_uv - spare_at_most_uv))
                                 : bms_mul(present, bms_fraction(spare_at_rest_uv, spare_at_rest_uv - spare_uv));
        safe_ua = bms_times(bms_field(slice->cell, BMS_CAPACITY_UAH), safe, INT32_MAX);
    }
    return bms_min(safe_ua, way->most_ua - (way->most_ua / CURRENT_GUARD));
}

/* The share of a limit that is left at this temperature. Q30. */
static int32_t derating(const bms_cell *cell, size_t hot_at, int32_t mdegc) {
    return BMS_SHARE(bms_max(bms_field(cell, hot_at) - mdegc, 0), DERATING_MDEGC);
}

static void look_ahead(const bms_gauge *gauge, const bms_slice *slice, const bms_sample *now, outlook *ahead) {
    bms_point point;
    ahead->rate = bms_within(bms_c_rate(slice->cell, now->current_ua), BMS_MOST_RATE - 1);
    ahead->seen_soc = bms_soc_at(slice, now->voltage_uv - bms_drop(gauge->r0_uv, ahead->rate));
    if ((gauge->flags & BMS_FLAG_NO_CURRENT) != 0) {
        ahead->rate /= 2; /* A resistance that is twice the model's makes the inferred current twice the true one. */
    }
    ahead->ahead_ms = bms_max(2 * bms_min(now->dt_ms, BMS_HOUR_MS), AHEAD_MS);
    bms_lookup(slice, ahead->seen_soc, &point);
    ahead->r0_uv = point.r0_uv;
    ahead->r1_uv = point.r1_uv;
    bms_lookup(slice, gauge->soc, &point);
    ahead->r0_uv = bms_max(ahead->r0_uv, point.r0_uv);
    ahead->r1_uv = bms_max(ahead->r1_uv, point.r1_uv);
    ahead->built_up = BMS_ONE - bms_decay(point.rc_rate, ahead->ahead_ms);
}

/* The sizes of the two limits. With no voltage, or that of a dead cell, both are 0. */
void bms_limit_currents(const bms_gauge *gauge, const bms_slice *slice, const bms_sample *now, int32_t *charge_ua,
                        int32_t *discharge_ua) {
    const bms_cell *cell = slice->cell;
    *charge_ua = *discharge_ua = 0;
    if (now->voltage_uv > bms_setting(cell, BMS_DEAD_UV, 0)) {
        const int32_t cutoff_uv = bms_cutoff_uv(cell);
        outlook ahead;
        direction way = {1, bms_field(cell, BMS_CHARGE_UA), bms_field(cell, BMS_MAX_UV) - now->voltage_uv};
        look_ahead(gauge, slice, now, &ahead);
        if (now->voltage_uv < bms_setting(cell, BMS_PRECHARGE_UV, cutoff_uv)) {
            way.most_ua = bms_min(way.most_ua, bms_setting(cell, BMS_PRECHARGE_UA, bms_field(cell, BMS_FULL_UA)));
        }
        *charge_ua = bms_mul(most_current(gauge, slice, &ahead, &way),
                             derating(cell, BMS_CHARGE_HOT_MDEGC, now->temperature_mdegc));

        way.side = -1;
        way.most_ua = -bms_field(cell, BMS_DISCHARGE_UA);
        way.room_uv = now->voltage_uv - (cutoff_uv + (cutoff_uv / VOLTAGE_GUARD));
        *discharge_ua = bms_mul(most_current(gauge, slice, &ahead, &way),
                                derating(cell, BMS_DISCHARGE_HOT_MDEGC, now->temperature_mdegc));
    }
}
