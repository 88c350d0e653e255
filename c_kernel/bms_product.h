/* The three products of docs/arithmetic.md, section 1. bms_fixed.h or bms_fixed.c includes this, never both. */
#ifndef BMS_PRODUCT_H
#define BMS_PRODUCT_H

#if BMS_SPLIT_MULTIPLY

/* The upper word of a * b. No partial sum can overflow. */
static inline int32_t bms_upper(int32_t a, int32_t b) {
    const int32_t a_low = a & 0xFFFF, a_high = a >> 16;
    const int32_t b_low = b & 0xFFFF, b_high = b >> 16;
    const int32_t first = (a_high * b_low) + (int32_t)(((uint32_t)a_low * (uint32_t)b_low) >> 16);
    const int32_t second = (a_low * b_high) + (first & 0xFFFF);
    return (a_high * b_high) + (first >> 16) + (second >> 16);
}

BMS_PRODUCT int64_t bms_wide(int32_t a, int32_t b) {
    return (int64_t)(((uint64_t)(uint32_t)bms_upper(a, b) << 32) | ((uint32_t)a * (uint32_t)b));
}

BMS_PRODUCT int32_t bms_mul(int32_t a, int32_t b) {
    const uint32_t low = (uint32_t)a * (uint32_t)b;
    return (int32_t)(((uint32_t)bms_upper(a, b) << 2) + (((low >> 29) + 1U) >> 1));
}

BMS_PRODUCT int64_t bms_mulw(int64_t p, int32_t f) {
    /* With p = high * 2^30 + low, only the product of the low part is cut. The high part may need 34 bits. */
    const int32_t low = (int32_t)((uint32_t)p & 0x3FFFFFFFU);
    const uint32_t rest = ((uint32_t)bms_upper(low, f) << 2) | (((uint32_t)low * (uint32_t)f) >> 30);
    const int64_t high = p >> 30;
    return ((high == (int32_t)high) ? bms_wide((int32_t)high, f) : (high * f)) + (int64_t)rest;
}

#else

BMS_PRODUCT int64_t bms_wide(int32_t a, int32_t b) {
    return (int64_t)a * b;
}

BMS_PRODUCT int32_t bms_mul(int32_t a, int32_t b) {
    return (int32_t)((((int64_t)a * b) + BMS_BIT(29)) >> 30);
}

BMS_PRODUCT int64_t bms_mulw(int64_t p, int32_t f) {
    const uint64_t rest = ((uint64_t)(uint32_t)p * (uint32_t)f) >> 30;
    return ((int64_t)(int32_t)(p >> 32) * f * 4) + (int64_t)rest;
}

#endif

#endif
