/* The cell's words: docs/arithmetic.md, section 2. */
#include "bms_table.h"

#define WHOLE UINT32_C(32768) /* A fraction of 1, Q15. */
#define SOC_ORIGIN BMS_BIT(28)
#define RC_RATE_SHIFT 4

/* Take `bits` more bits into a CRC-32. */
uint32_t bms_crc(uint32_t crc, uint32_t data, uint_fast8_t bits) {
    uint32_t rest = crc ^ data;
    for (uint_fast8_t bit = 0U; bit < bits; bit++) {
        rest = (rest >> 1) ^ (((rest & 1U) != 0U) ? UINT32_C(0xEDB88320) : 0U);
    }
    return rest;
}

static uint32_t checksum(const bms_cell *cell, size_t words) {
    uint32_t crc = UINT32_MAX;
    for (size_t at = BMS_SOC_COUNT; at < words; at++) {
        crc = bms_crc(crc, (uint32_t)bms_word(cell, at), 16U);
    }
    return ~crc;
}

bms_status bms_check(const bms_cell *cell, size_t words) {
    bms_status status = BMS_ERR_VERSION;
    if ((words >= (size_t)BMS_KNOTS) && (bms_word(cell, BMS_VERSION) == BMS_TABLES_VERSION)) {
        const int32_t socs = bms_word(cell, BMS_SOC_COUNT), temperatures = bms_word(cell, BMS_TEMPERATURE_COUNT);
        const int64_t implied = BMS_KNOTS + socs + bms_wide((socs * BMS_COLUMNS) + 3, temperatures);
        status = BMS_ERR_CORRUPT;
        if (((int64_t)words == implied) && (checksum(cell, words) == (uint32_t)bms_field(cell, BMS_CHECKSUM))) {
            status = BMS_OK;
        }
    }
    return status;
}

/* Returns the segment that holds `position` in its upper half, and how far along it that lies in its lower. */
static uint32_t locate(const bms_cell *knots, size_t count, int32_t position) {
    size_t low = 0U, high = count - 1U;
    while ((high - low) > 1U) {
        const size_t middle = (low + high) / 2U;
        if (bms_word(knots, middle) <= (position >> 15)) {
            low = middle;
        } else {
            high = middle;
        }
    }
    const int32_t left = bms_word(knots, low), width = bms_word(knots, high) - left;
    const int32_t along = bms_clamp(position - (left * BMS_BIT(15)), 0, width * BMS_BIT(15));
    return ((uint32_t)low << 16) | bms_divide((uint32_t)along, (uint32_t)width, 16U);
}

void bms_slice_at(bms_slice *slice, const bms_cell *cell, int32_t temperature_mdegc, int32_t growth) {
    const size_t socs = (size_t)bms_word(cell, BMS_SOC_COUNT);
    const size_t temperatures = (size_t)bms_word(cell, BMS_TEMPERATURE_COUNT);
    const bms_cell *knots = &cell[(size_t)BMS_KNOTS + socs];
    slice->cell = cell;
    slice->growth = growth;
    slice->row_words = socs * (size_t)BMS_COLUMNS;
    const int32_t mdegc = bms_clamp(temperature_mdegc, -BMS_MOST_MDEGC, BMS_MOST_MDEGC);
    const uint32_t place = locate(knots, temperatures, (mdegc + BMS_BIT(17)) * BMS_BIT(12));
    slice->warmth = place & 0xFFFFU;
    slice->colder = &knots[temperatures + ((size_t)(place >> 16) * slice->row_words)];
}

static uint32_t locate_soc(const bms_cell *cell, int32_t soc) {
    return locate(&cell[BMS_KNOTS], (size_t)bms_word(cell, BMS_SOC_COUNT), soc + SOC_ORIGIN);
}

/* The first `columns` columns at a place, times 2^15. */
static void blend(const bms_slice *slice, uint32_t place, int32_t *column, size_t columns) {
    const uint32_t f = place & 0xFFFFU, g = slice->warmth, both = (f * g) >> 15;
    const bms_cell *cold = &slice->colder[(size_t)(place >> 16) * (size_t)BMS_COLUMNS];
    for (size_t k = 0U; k < columns; k++) {
        const bms_cell *warm = &cold[slice->row_words];
        const uint32_t corner = (uint32_t)bms_word(cold, 0U), right = (uint32_t)bms_word(cold, BMS_COLUMNS) - corner;
        const uint32_t above = (uint32_t)bms_word(warm, 0U),
                       above_right = (uint32_t)bms_word(warm, BMS_COLUMNS) - above;
        /* The specification's sum, regrouped. Terms wrap around, and the total is right. */
        column[k] = (int32_t)((corner << 15) + (right * f) + ((above - corner) * g) + ((above_right - right) * both));
        cold++;
    }
}

static int32_t ocv_from(const bms_cell *cell, int32_t sum) {
    return bms_field(cell, BMS_OCV_BASE_UV) + (sum >> (15 - bms_word(cell, BMS_OCV_SHIFT)));
}

void bms_lookup(const bms_slice *slice, int32_t soc, bms_point *point) {
    const bms_cell *cell = slice->cell;
    int32_t *column = &point->column[0];
    blend(slice, locate_soc(cell, soc), column, BMS_COLUMNS);
    const int32_t ohm_cut = 15 - bms_word(cell, BMS_OHM_SHIFT);
    column[BMS_OCV] = ocv_from(cell, column[BMS_OCV]);
    column[BMS_R0] >>= ohm_cut;
    column[BMS_R1] >>= ohm_cut;
    column[BMS_RC_RATE] >>= 15 - RC_RATE_SHIFT;
    column[BMS_OCV_NOISE] >>= 15 - bms_word(cell, BMS_OCV_SHIFT);
    column[BMS_SLOW_NOISE] >>= ohm_cut;
    column[BMS_FAST_NOISE] >>= ohm_cut;
    if (slice->growth != 0) {
        column[BMS_R0] = bms_min(column[BMS_R0] + bms_mul(4 * column[BMS_R0], slice->growth), BMS_BIT(23));
    }
}

int32_t bms_ocv(const bms_slice *slice, int32_t soc) {
    int32_t sum;
    blend(slice, locate_soc(slice->cell, soc), &sum, 1U);
    return ocv_from(slice->cell, sum);
}

static int32_t knot_ocv(const bms_slice *slice, size_t knot) {
    const bms_cell *cold = &slice->colder[knot * (size_t)BMS_COLUMNS];
    const uint32_t sum = ((uint32_t)bms_word(cold, 0U) * (WHOLE - slice->warmth)) +
                         ((uint32_t)bms_word(cold, slice->row_words) * slice->warmth);
    return ocv_from(slice->cell, (int32_t)sum);
}

int32_t bms_soc_at(const bms_slice *slice, int32_t voltage_uv) {
    const bms_cell *knots = &slice->cell[BMS_KNOTS];
    const size_t count = (size_t)bms_word(slice->cell, BMS_SOC_COUNT);
    int32_t soc = BMS_ONE, below_uv = 0;
    for (size_t k = 0U; k < count; k++) {
        const int32_t above_uv = knot_ocv(slice, k);
        if (above_uv >= voltage_uv) {
            soc = BMS_SOC_MIN;
            if (k > 0U) {
                const int32_t left = bms_word(knots, k - 1U) * BMS_BIT(15), right = bms_word(knots, k) * BMS_BIT(15);
                soc = left - SOC_ORIGIN +
                      bms_quotient(bms_wide(voltage_uv - below_uv, right - left), above_uv - below_uv);
            }
            break;
        }
        below_uv = above_uv;
    }
    return bms_clamp(soc, BMS_SOC_MIN, BMS_ONE);
}
