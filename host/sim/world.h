/* The simulated rig: the rig's own core, inside a simulated cell, current sink, ADC and clock. */
#ifndef WORLD_H
#define WORLD_H

#include "rig.h"

/* API begin */

/* The cell file's model. Each table has a row of `socs` values for each temperature. */
typedef struct {
    int socs, temperatures;
    const double *soc, *degc, *ocv_v, *r0_ohm, *r1_ohm, *tau_s;
    double capacity_ah, ambient_degc;
    double empty_soc, loaded_empty_soc, loaded_a; /* Where a light load reaches the cut-off, and a heavier one. */
} world_cell;

typedef struct {
    double voltage_scale_v, current_scale_a, most_w;
    double gain_error;  /* Of the voltage and current channels. */
    double clock_error; /* The rig's clock runs fast by this share. */
    int calibrated;
} world_parts;

enum {
    WORLD_OPEN_THERMISTOR = 1,
    WORLD_LEAKY_THERMISTOR = 2,
    WORLD_SHORTED_THERMISTOR = 4,
    WORLD_OPEN_SENSE_WIRE = 8,
    WORLD_DEAD_CURRENT_SENSOR = 16,
    WORLD_SHORTED_MOSFET = 32,
    WORLD_BLOWN_FUSE = 64,
    WORLD_OVERHEAT = 128,
    WORLD_STUCK_VOLTAGE = 256
};

/* What is really happening, as opposed to what the rig measures. */
typedef struct {
    double time_s, soc, current_a, voltage_v, degc;
    int faults;
} world_truth;

typedef struct world world;

size_t world_size(void);
world_truth *world_open(world *w, const world_cell *cell, const world_parts *parts, double soc, uint64_t seed);

/* Reset the rig. It is silent for `silent_s`, and then starts with its clock at `clock_ms`. */
void world_reset(world *w, double silent_s, uint32_t clock_ms);
void world_write(world *w, const char *bytes, size_t count);

/* Run until the rig has something to say or the time is `until_s`. Returns the bytes put in `out`, at most 255. */
size_t world_run(world *w, double until_s, char *out);

/* Instead of running, report one row of a measured log. */
size_t world_play(world *w, int32_t dt_ms, int32_t current_ua, int32_t voltage_uv, int32_t mdegc, int last, char *out);
int world_rig_state(const world *w);

/* API end */

#endif
