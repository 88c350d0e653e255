/* The cell here is richer than the gauge's model, so that the gauge is never graded against itself. */
#include "world.h"

#include <math.h>
#include <string.h>

#define TICK_S (RIG_TICK_MS / 1000.0)
#define TABLE_TICKS 10 /* The tables change too slowly to be looked up on every tick. */

/* The cell file's RC branch becomes two: most of it a little faster, and the rest and some more much slower. */
static const double BRANCH_SHARE[2] = {0.85, 0.25}, BRANCH_TAU[2] = {0.85, 8.0};
#define HYSTERESIS_PER_VOLT 0.002 /* Left from the last charge. It fades as the first few percent are drawn. */
#define HYSTERESIS_RATE 30.0
#define JOULES_PER_KELVIN_WH 6.0
#define COOLING_S 600.0

#define DRIVE_ERROR 0.96   /* The PWM's 5 V is USB's. */
#define DRIVE_FOLLOWS 0.92 /* Of a step in one tick, through a 4 ms filter. */
#define OPAMP_OFFSET 0.003 /* Of full scale. It flows whenever the gate is not clamped. */
#define LOOP_OHM_SHARE 0.1 /* Wires, shunt and MOSFET, of the full-scale voltage over the full-scale current. */
#define ADC_NOISE 10.0     /* In raw units, after oversampling. A step of the 10-bit converter is 64. */
#define ADC_STEP 4.0
#define ADC_OFFSET 2.0

struct world {
    world_truth truth;
    world_cell cell;
    world_parts parts;
    rig core;
    rig_calibration eeprom;
    uint64_t random, ticks;
    double boots_at_s, clock_ms, ocv_v, r0_ohm, r1_ohm, follows[2], lag_a[2], hysteresis, sensed_v, thermistor;
    bool booted;
};

size_t world_size(void) {
    return sizeof(world);
}

/* Nearly normal: the sum of four uniform parts of one xorshift step. */
static double noise(world *w) {
    w->random ^= w->random << 13;
    w->random ^= w->random >> 7;
    w->random ^= w->random << 17;
    const uint64_t r = w->random;
    return ((double)((r & 0xFFFF) + (r >> 16 & 0xFFFF) + (r >> 32 & 0xFFFF) + (r >> 48)) - 131070.0) / 37837.0;
}

/* The segment of x, and how far along it lies. Beyond the ends that share is outside 0 to 1. */
static int locate(const double *knots, int count, double x, double *share) {
    int k = 0;
    while (k + 2 < count && knots[k + 1] <= x) {
        k++;
    }
    *share = count > 1 ? (x - knots[k]) / (knots[k + 1] - knots[k]) : 0.0;
    return k;
}

static double lookup(const world *w, const double *table, bool extrapolate) {
    const world_cell *cell = &w->cell;
    double f, g;
    const int i = locate(cell->soc, cell->socs, w->truth.soc, &f);
    const double *cold = &table[locate(cell->degc, cell->temperatures, w->truth.degc, &g) * cell->socs + i];
    const double *warm = cell->temperatures > 1 ? cold + cell->socs : cold;
    f = extrapolate ? f : fmin(fmax(f, 0), 1);
    g = fmin(fmax(g, 0), 1);
    return (1 - g) * (cold[0] + f * (cold[1] - cold[0])) + g * (warm[0] + f * (warm[1] - warm[0]));
}

static void look_up_tables(world *w) {
    /* Just before a real cell was empty under such a load, this one's voltage collapses. */
    const double load = w->cell.loaded_a > 0 ? fmin(fmax(-w->lag_a[1] / w->cell.loaded_a, 0), 1) : 0;
    const double empty = w->cell.empty_soc + load * (w->cell.loaded_empty_soc - w->cell.empty_soc);
    const double exhausted = fmax(empty + 0.01 - w->truth.soc, 0);
    w->ocv_v = fmax(lookup(w, w->cell.ocv_v, true) * (1 - 10 * exhausted), 0);
    w->r0_ohm = lookup(w, w->cell.r0_ohm, false);
    w->r1_ohm = lookup(w, w->cell.r1_ohm, false);
    const double tau_s = lookup(w, w->cell.tau_s, false);
    for (int k = 0; k < 2; k++) {
        w->follows[k] = -expm1(-TICK_S / (BRANCH_TAU[k] * tau_s));
    }
    w->thermistor = 1 / (1 + exp(3950 * (1 / 298.15 - 1 / (w->truth.degc + 273.15))));
}

static void run_cell(world *w) {
    world_truth *truth = &w->truth;
    const rig_outputs *out = &w->core.out;
    const double scale_a = w->parts.current_scale_a;
    if (w->ticks++ % TABLE_TICKS == 0) {
        look_up_tables(w);
    }
    double source_v = w->ocv_v * (1 + HYSTERESIS_PER_VOLT * w->hysteresis);
    for (int k = 0; k < 2; k++) {
        w->lag_a[k] += w->follows[k] * (truth->current_a - w->lag_a[k]);
        source_v += BRANCH_SHARE[k] * w->r1_ohm * w->lag_a[k];
    }
    const double short_a = fmax(source_v, 0) / (w->r0_ohm + LOOP_OHM_SHARE * w->parts.voltage_scale_v / scale_a);
    const double asked_a = out->gate ? scale_a * (DRIVE_ERROR * (out->duty >> 4) / 4095.0 + OPAMP_OFFSET) : 0;
    const double wanted_a = truth->faults & WORLD_SHORTED_MOSFET ? short_a : fmin(asked_a, short_a);
    truth->current_a += (out->gate ? DRIVE_FOLLOWS : 1) * (-wanted_a - truth->current_a);
    if (!out->relay || truth->faults & WORLD_BLOWN_FUSE) {
        truth->current_a = 0;
    }
    truth->voltage_v = source_v + w->r0_ohm * truth->current_a;

    const double moved = truth->current_a * TICK_S / (3600 * w->cell.capacity_ah);
    const double heat_w = truth->current_a * (truth->voltage_v - w->ocv_v);
    const double joules_per_kelvin = JOULES_PER_KELVIN_WH * w->cell.capacity_ah * 0.7 * w->parts.voltage_scale_v;
    truth->soc += moved;
    w->hysteresis += HYSTERESIS_RATE * moved * w->hysteresis;
    truth->degc += TICK_S * (heat_w / joules_per_kelvin + (w->cell.ambient_degc - truth->degc) / COOLING_S);
    truth->degc += truth->faults & WORLD_OVERHEAT && truth->degc < 110 ? TICK_S : 0;
    truth->time_s = (double)w->ticks * TICK_S;
}

static int32_t convert(world *w, double share) {
    const double raw = share * RIG_FULL_SCALE + ADC_OFFSET + ADC_NOISE * noise(w);
    return (int32_t)ADC_STEP * (int32_t)(fmin(fmax(raw, 0), RIG_FULL_SCALE - 64) / ADC_STEP + 0.5);
}

static void run_rig(world *w) {
    const int faults = w->truth.faults;
    const double gain = 1 + w->parts.gain_error;
    const double shunt =
        (double)RIG_CURRENT_ZERO / RIG_FULL_SCALE - gain * w->truth.current_a / w->parts.current_scale_a;
    double thermistor = faults & WORLD_LEAKY_THERMISTOR ? 0.85 : w->thermistor;
    thermistor = faults & WORLD_OPEN_THERMISTOR ? 1 : faults & WORLD_SHORTED_THERMISTOR ? 0 : thermistor;
    w->sensed_v = faults & WORLD_STUCK_VOLTAGE ? w->sensed_v : w->truth.voltage_v;
    int32_t raw[RIG_CHANNELS];
    raw[RIG_VOLTAGE] = convert(w, faults & WORLD_OPEN_SENSE_WIRE ? 0 : gain * w->sensed_v / w->parts.voltage_scale_v);
    raw[RIG_CURRENT] = convert(w, faults & WORLD_DEAD_CURRENT_SENSOR ? 0 : shunt);
    raw[RIG_TEMPERATURE] = convert(w, thermistor);
    w->clock_ms += RIG_TICK_MS * (1 + w->parts.clock_error);
    w->core.true_soc_ppm = (int32_t)lround(1e6 * w->truth.soc);
    rig_tick(&w->core, (uint32_t)(uint64_t)w->clock_ms, raw);
    if (w->core.store_calibration) {
        w->eeprom = w->core.calibration;
        w->core.store_calibration = false;
    }
}

static void boot(world *w) {
    const int32_t scale_ua = (int32_t)(1e6 * w->parts.current_scale_a);
    const rig_board board = {(int32_t)(1e6 * w->parts.voltage_scale_v), scale_ua, scale_ua, scale_ua / 8 * 7,
                             (int32_t)(1e3 * w->parts.most_w),          true};
    rig_init(&w->core, &board, &w->eeprom, (uint32_t)(uint64_t)w->clock_ms);
    w->booted = true;
}

world_truth *world_open(world *w, const world_cell *cell, const world_parts *parts, double soc, uint64_t seed) {
    memset(w, 0, sizeof *w);
    w->cell = *cell;
    w->parts = *parts;
    w->random = (2 * seed + 1) * UINT64_C(0x9E3779B97F4A7C15);
    w->truth.soc = soc;
    w->truth.degc = cell->ambient_degc;
    w->hysteresis = exp(HYSTERESIS_RATE * fmin(soc - 1, 0));
    if (parts->calibrated) {
        const rig_calibration nominal = {{1000000, 1000000, 1000000}, {0, 0, 0}, 7, 0};
        w->eeprom = nominal;
        w->eeprom.crc = rig_crc(&nominal, offsetof(rig_calibration, crc));
    }
    return &w->truth;
}

void world_reset(world *w, double silent_s, uint32_t clock_ms) {
    memset(&w->core, 0, sizeof w->core); /* The pins float, and the circuit's resistors turn the load off. */
    w->booted = false;
    w->boots_at_s = w->truth.time_s + silent_s;
    w->clock_ms = clock_ms;
}

void world_write(world *w, const char *bytes, size_t count) {
    for (size_t k = 0; w->booted && k < count; k++) {
        rig_receive(&w->core, bytes[k]);
    }
}

static size_t drain(world *w, char *out) {
    size_t count = 0;
    for (int byte; (byte = rig_transmit(&w->core)) >= 0;) {
        out[count++] = (char)byte;
    }
    return count;
}

size_t world_run(world *w, double until_s, char *out) {
    while (w->core.queue_in == w->core.queue_out && w->truth.time_s + TICK_S / 2 < until_s) {
        run_cell(w);
        if (w->booted) {
            run_rig(w);
        } else if (w->truth.time_s >= w->boots_at_s) {
            boot(w);
        }
    }
    return drain(w, out);
}

size_t world_play(world *w, int32_t dt_ms, int32_t current_ua, int32_t voltage_uv, int32_t mdegc, int last, char *out) {
    const int32_t value[RIG_CHANNELS] = {voltage_uv, current_ua, mdegc};
    w->truth.time_s += dt_ms / 1000.0;
    w->clock_ms += dt_ms;
    w->core.now_ms += (uint32_t)dt_ms;
    w->core.charge_nc += (int64_t)current_ua * dt_ms;
    if (last) {
        rig_switch_off(&w->core, RIG_PLAYED);
    }
    w->core.board.simulated = false; /* A measured log has no true SOC to send. */
    rig_report(&w->core, value);
    w->core.board.simulated = true;
    return drain(w, out);
}

int world_rig_state(const world *w) {
    return (int)w->core.state;
}
