/* What a saved record holds, field by field: docs/modules.md, section 7. Only bms_save.c includes this. */
#ifndef BMS_RECORD_H
#define BMS_RECORD_H

#include "bms_internal.h"

enum { SAVER, GAUGE, SENSORS_PART, PROTECTION, HEALTH, DISPLAY };

/*
 * An entry of either list is two words. The first says where the field is in memory, and the second how the record
 * has it. They are stored as a cell's words are, which on an AVR keeps them out of RAM.
 */
#define ENTRY_WORDS 2U
#define ENTRY(high, low) (uint16_t)(((uint16_t)(high) << 10) | (uint16_t)(low))
#define HIGH_PART(word) ((size_t)(word) >> 10)
#define LOW_PART(word) ((size_t)(word)&0x3FFU)

#define OF_SAVER(field) ENTRY(SAVER, offsetof(bms_saver, field))
#define OF_GAUGE(field) ENTRY(GAUGE, offsetof(bms_gauge, field))
#define OF_SENSORS(field) ENTRY(SENSORS_PART, offsetof(bms_sensors, field))
#define OF_PROTECTION(field) ENTRY(PROTECTION, offsetof(bms_protection, field))
#define OF_HEALTH(field) ENTRY(HEALTH, offsetof(bms_health, field))
#define OF_DISPLAY(field) ENTRY(DISPLAY, offsetof(bms_display, field))

/* `count` signed numbers of `bits` bits each. One of more than 32 bits is an int64_t. */
#define PACKED(count, bits) ENTRY(count, bits)

/*
 * Version 2, in the record's order and with no gaps. The state may be laid out in any way. A new field goes at the
 * end of this list, where older records have zeros.
 */
static const bms_cell FIELDS[] BMS_ROM = {
    /* clang-format off */
    OF_SAVER(sequence),               PACKED(1, 32),
    OF_GAUGE(phase),                  PACKED(1, 8),
    OF_SAVER(soc_ppm),                PACKED(1, 22),
    OF_SAVER(wear),                   PACKED(1, 27),
    OF_SAVER(since_ms),               PACKED(1, 21),
    OF_GAUGE(charge_nc),              PACKED(1, 64),
    OF_GAUGE(window_nc),              PACKED(1, 42),
    OF_GAUGE(window_uv_ms),           PACKED(1, 38),
    OF_GAUGE(miss_uv_ms),             PACKED(1, 39),
    OF_GAUGE(drop_uv_ms),             PACKED(1, 39),
    OF_GAUGE(root),                   PACKED(28, 32),
    OF_GAUGE(voltage_bias),           PACKED(1, 29),
    OF_GAUGE(hysteresis_gain),        PACKED(1, 26),
    OF_GAUGE(offset),                 PACKED(1, 28),
    OF_GAUGE(wear),                   PACKED(1, 27),
    OF_GAUGE(resistance),             PACKED(1, 32),
    OF_GAUGE(slow_error),             PACKED(1, 30),
    OF_GAUGE(soc),                    PACKED(1, 32),
    OF_GAUGE(lag),                    PACKED(1, 32),
    OF_GAUGE(load),                   PACKED(1, 32),
    OF_GAUGE(hysteresis),             PACKED(1, 32),
    OF_GAUGE(hysteresis_doubt),       PACKED(1, 32),
    OF_GAUGE(slack),                  PACKED(1, 24),
    OF_GAUGE(source_uv),              PACKED(1, 30),
    OF_GAUGE(r0_uv),                  PACKED(1, 26),
    OF_GAUGE(interval_ms),            PACKED(1, 15),
    OF_GAUGE(measured_ms),            PACKED(1, 15),
    OF_GAUGE(moved),                  PACKED(1, 32),
    OF_GAUGE(travel),                 PACKED(1, 32),
    OF_GAUGE(innovation_uv),          PACKED(1, 26),
    OF_GAUGE(scatter_uv),             PACKED(1, 27),
    OF_GAUGE(misfit_uv),              PACKED(1, 26),
    OF_GAUGE(wear_reserve),           PACKED(1, 26),
    OF_GAUGE(wear_mean),              PACKED(1, 27),
    OF_GAUGE(journey),                PACKED(1, 32),
    OF_GAUGE(lasting),                PACKED(1, 30),
    OF_GAUGE(distrust),               PACKED(1, 30),
    OF_GAUGE(sigma),                  PACKED(1, 30),
    OF_GAUGE(step_resistance),        PACKED(1, 32),
    OF_GAUGE(implied_ua),             PACKED(1, 32),
    OF_GAUGE(start_ppm),              PACKED(1, 22),
    OF_GAUGE(window_ms),              PACKED(1, 11),
    OF_GAUGE(taper_ms),               PACKED(1, 16),
    OF_GAUGE(age_ms),                 PACKED(1, 18),
    OF_GAUGE(flags),                  PACKED(1, 10),
    OF_SENSORS(last_uv),              PACKED(1, 29),
    OF_SENSORS(last_ua),              PACKED(1, 32),
    OF_SENSORS(good_ua),              PACKED(1, 32),
    OF_SENSORS(good_mdegc),           PACKED(1, 18),
    OF_SENSORS(still_ms),             PACKED(1, 14),
    OF_SENSORS(still_steps),          PACKED(1, 3),
    OF_SENSORS(still_soc),            PACKED(1, 32),
    OF_SENSORS(still_ppm),            PACKED(1, 32),
    OF_SENSORS(swings),               PACKED(1, 4),
    OF_SENSORS(phase),                PACKED(1, 2),
    OF_PROTECTION(waited_ms),         PACKED(11, 25),
    OF_PROTECTION(faults),            PACKED(1, 18),
    OF_PROTECTION(trips),             PACKED(2, 9),
    OF_PROTECTION(closed_ms),         PACKED(2, 20),
    OF_HEALTH(drawn_ppm),             PACKED(1, 42),
    OF_HEALTH(counted_ppm),           PACKED(1, 32),
    OF_HEALTH(lost),                  PACKED(1, 26),
    OF_HEALTH(growth),                PACKED(1, 31),
    OF_HEALTH(steps),                 PACKED(1, 9),
    OF_HEALTH(last_rate),             PACKED(1, 31),
    OF_HEALTH(last_uv),               PACKED(1, 29),
    OF_HEALTH(last_model_uv),         PACKED(1, 29),
    OF_DISPLAY(window_rate_ms),       PACKED(1, 41),
    OF_DISPLAY(usage.fast),           PACKED(1, 31),
    OF_DISPLAY(usage.slow),           PACKED(1, 31),
    OF_DISPLAY(usage.sustained),      PACKED(1, 31),
    OF_DISPLAY(usage.age_ms),         PACKED(1, 23),
    OF_DISPLAY(usage.contrary_ms),    PACKED(1, 19),
    OF_DISPLAY(usage.drawn),          PACKED(1, 31),
    OF_DISPLAY(usage.elapsed_s),      PACKED(1, 29),
    OF_DISPLAY(usage.spare_ms),       PACKED(1, 11),
    OF_DISPLAY(usage.burst),          PACKED(1, 32),
    OF_DISPLAY(usage.lull_s),         PACKED(1, 29),
    OF_DISPLAY(usage.usual_burst),    PACKED(1, 32),
    OF_DISPLAY(usage.usual_lull_s),   PACKED(1, 29),
    OF_DISPLAY(usage.cycle_rate),     PACKED(1, 31),
    OF_DISPLAY(window_ms),            PACKED(1, 11),
    OF_DISPLAY(tick_ms),              PACKED(1, 15),
    OF_DISPLAY(low_ms),               PACKED(1, 16),
    OF_DISPLAY(empty),                PACKED(1, 32),
    OF_DISPLAY(full),                 PACKED(1, 32),
    OF_DISPLAY(constant_voltage),     PACKED(1, 32),
    OF_DISPLAY(smooth),               PACKED(1, 32),
    OF_DISPLAY(pressure),             PACKED(1, 32),
    OF_DISPLAY(shown),                PACKED(1, 32),
    OF_DISPLAY(to_empty_s),           PACKED(1, 31),
    OF_DISPLAY(to_full_s),            PACKED(1, 32),
    OF_DISPLAY(charge_ua),            PACKED(1, 32),
    OF_DISPLAY(discharge_ua),         PACKED(1, 32),
    OF_GAUGE(unreached),              PACKED(1, 25),
    /* clang-format on */
};

/* A 32-bit number at byte `at` of the record, which had `shift` more fractional bits there, or fewer if negative. */
#define SHIFT_ORIGIN 32
#define FOUND(at, shift) ENTRY(SHIFT_ORIGIN + (shift), at)

/* What is taken over from version 1, besides its two 64-bit counters. */
static const bms_cell FIRST_FIELDS[] BMS_ROM = {
    /* clang-format off */
    OF_SAVER(sequence),               FOUND(16, 0),
    OF_SAVER(soc_ppm),                FOUND(20, 0),
    OF_SAVER(since_ms),               FOUND(28, 0),
    OF_GAUGE(soc),                    FOUND(152, 0),
    OF_GAUGE(lag),                    FOUND(156, 0),
    OF_GAUGE(sigma),                  FOUND(168, 0),
    OF_GAUGE(load),                   FOUND(172, 5),
    OF_GAUGE(hysteresis),             FOUND(176, -6),
    OF_GAUGE(hysteresis_doubt),       FOUND(180, -6),
    OF_GAUGE(source_uv),              FOUND(188, 0),
    OF_GAUGE(r0_uv),                  FOUND(192, 0),
    OF_GAUGE(start_ppm),              FOUND(196, 0),
    OF_GAUGE(phase),                  FOUND(212, 0),
    OF_GAUGE(wear),                   FOUND(224, 4),
    OF_GAUGE(resistance),             FOUND(228, 4),
    OF_PROTECTION(faults),            FOUND(316, 0),
    OF_HEALTH(growth),                FOUND(384, 4),
    OF_DISPLAY(tick_ms),              FOUND(420, 0),
    OF_DISPLAY(usage.fast),           FOUND(424, 0),
    OF_DISPLAY(usage.slow),           FOUND(428, 0),
    OF_DISPLAY(usage.sustained),      FOUND(432, 0),
    OF_DISPLAY(usage.age_ms),         FOUND(436, 0),
    OF_DISPLAY(empty),                FOUND(448, 0),
    OF_DISPLAY(constant_voltage),     FOUND(452, 0),
    OF_DISPLAY(smooth),               FOUND(456, 0),
    OF_DISPLAY(shown),                FOUND(460, 0),
    OF_DISPLAY(to_empty_s),           FOUND(464, 0),
    OF_DISPLAY(to_full_s),            FOUND(468, 0),
    OF_DISPLAY(charge_ua),            FOUND(472, 0),
    OF_DISPLAY(discharge_ua),         FOUND(476, 0),
    /* clang-format on */
};

enum { FIRST_CHARGE_AT = 112, FIRST_PHASE_AT = 212, FIRST_DRAWN_AT = 320 };

#endif
