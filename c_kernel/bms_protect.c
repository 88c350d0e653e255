/* Protection: docs/modules.md, section 3. */
#include "bms_battery.h"
#include "bms_table.h"

#define LIMITS 8U
#define FAULTS 11U
#define RELEASE_DELAY 3U
#define WATCHING BMS_BIT(16) /* In the state's faults, from the first sample on. */
#define SENSORS (BMS_FAULT_VOLTAGE_SENSOR | BMS_FAULT_CURRENT_SENSOR | BMS_FAULT_TEMPERATURE_SENSOR)
#define STOPS_CHARGE                                                                                                   \
    (SENSORS | BMS_FAULT_OVERVOLTAGE | BMS_FAULT_CHARGE_CURRENT | BMS_FAULT_CHARGE_HOT | BMS_FAULT_CHARGE_COLD)
#define STOPS_DISCHARGE                                                                                                \
    (SENSORS | BMS_FAULT_UNDERVOLTAGE | BMS_FAULT_DISCHARGE_CURRENT | BMS_FAULT_DISCHARGE_HOT |                        \
     BMS_FAULT_DISCHARGE_COLD)

void bms_protect(bms_protection *protection, const bms_cell *cell, const bms_sample *sample, int32_t suspects,
                 bms_protection_reading *reading) {
    const int32_t measured[3] = {sample->voltage_uv, sample->current_ua, sample->temperature_mdegc};
    /* Nobody knows how long a fault in the first sample has lasted, so it trips at once. */
    const int32_t dt_ms = (protection->faults == 0) ? BMS_BIT(16) : bms_clamp(sample->dt_ms, 0, BMS_BIT(16));
    int32_t faults = protection->faults | WATCHING;
    for (size_t k = 0U; k < FAULTS; k++) {
        const int32_t bit = BMS_BIT(k);
        const bool tripped = (faults & bit) != 0;
        const size_t quantity = (k >= LIMITS) ? (k - LIMITS) : ((k < 4U) ? (k / 2U) : 2U);
        bool beyond = (suspects & bit) != 0;
        if (k < LIMITS) {
            const int32_t level = bms_field(cell, (size_t)(tripped ? BMS_RELEASES : BMS_TRIPS) + (2U * k));
            beyond = ((k & 1U) == 0U) ? (measured[quantity] > level) : (measured[quantity] < level);
        }
        int32_t waited_ms = 0;
        if (beyond != tripped) {
            waited_ms = protection->waited_ms[k] + dt_ms;
            if (waited_ms >= bms_word(cell, (size_t)BMS_DELAYS + (tripped ? RELEASE_DELAY : quantity))) {
                faults ^= bit;
                waited_ms = 0;
            }
        }
        protection->waited_ms[k] = waited_ms;
    }
    protection->faults = faults;
    reading->faults = faults & ~WATCHING;
    reading->may_charge = ((faults & STOPS_CHARGE) == 0) ? 1 : 0;
    reading->may_discharge = ((faults & STOPS_DISCHARGE) == 0) ? 1 : 0;
}
