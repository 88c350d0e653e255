/* Fixed-point numbers: docs/arithmetic.md, section 1. Internal to the kernel. */
#ifndef BMS_FIXED_H
#define BMS_FIXED_H

#include <stdint.h>

#define BMS_BIT(n) ((int32_t)((uint32_t)1 << (n)))
#define BMS_BIT64(n) ((int64_t)((uint64_t)1 << (n)))
#define BMS_ONE BMS_BIT(30)

/* C99 leaves the right shift of a negative number to the compiler. The kernel needs it to round down. */
#if (-3 >> 1) != -2
#error "bms-core needs an arithmetic right shift"
#endif

/* Thumb-1 cores have no 32 x 32 -> 64 multiply, and four 16-bit products beat the compiler's helper. */
#ifndef BMS_SPLIT_MULTIPLY
#if defined(__thumb__) && !defined(__thumb2__)
#define BMS_SPLIT_MULTIPLY 1
#else
#define BMS_SPLIT_MULTIPLY 0
#endif
#endif

/* Where a product takes many instructions, one copy of it saves flash. Elsewhere the call costs more than it. */
#if BMS_SPLIT_MULTIPLY || defined(__AVR__)
#define BMS_INLINE_PRODUCTS 0
int64_t bms_wide(int32_t a, int32_t b);
int32_t bms_mul(int32_t a, int32_t b);
int64_t bms_mulw(int64_t p, int32_t f);
#else
#define BMS_INLINE_PRODUCTS 1
#define BMS_PRODUCT static inline
#include "bms_product.h"
#endif

/* 1 / sqrt(s) is y / 2^(29 + n), and s is m * 4^n / 2^30. */
typedef struct {
    int32_t n, m, y;
} bms_rooted;

/* a / b, for a result below 2^bits. Thumb-1 cannot divide, and a loop is a tenth of the compiler's helper. */
#if !BMS_SPLIT_MULTIPLY
static inline uint32_t bms_divide(uint32_t a, uint32_t b, uint_fast8_t bits) {
    (void)bits;
    return a / b;
}
#else
uint32_t bms_divide(uint32_t a, uint32_t b, uint_fast8_t bits);
#endif

int32_t bms_narrow(int64_t x, int32_t limit);
int32_t bms_drop(int32_t ohm_uv, int32_t rate);
int32_t bms_scale(int32_t a, int32_t b, int32_t n, int32_t limit);
int32_t bms_quotient(int64_t a, int64_t b);
int32_t bms_decay(int32_t rate, int32_t dt_ms);
void bms_root(int64_t s, bms_rooted *root);
int32_t bms_square_root(int64_t s);

static inline int32_t bms_min(int32_t a, int32_t b) {
    return (a < b) ? a : b;
}

static inline int32_t bms_max(int32_t a, int32_t b) {
    return (a > b) ? a : b;
}

static inline int64_t bms_least(int64_t a, int64_t b) {
    return (a < b) ? a : b;
}

static inline int32_t bms_abs(int32_t x) {
    return (x < 0) ? -x : x;
}

static inline int32_t bms_clamp(int32_t x, int32_t low, int32_t high) {
    return bms_min(bms_max(x, low), high);
}

#endif
