/* Fixed-point numbers: docs/arithmetic.md, section 1. */
#include "bms_fixed.h"

#if !BMS_INLINE_PRODUCTS
#define BMS_PRODUCT
#include "bms_product.h"
#endif

#if BMS_SPLIT_MULTIPLY
uint32_t bms_divide(uint32_t a, uint32_t b, uint_fast8_t bits) {
    uint32_t rest = a, result = 0U;
    uint_fast8_t k = bits;
    while (k > 0U) {
        k--;
        result <<= 1;
        if ((rest >> k) >= b) {
            rest -= b << k;
            result++;
        }
    }
    return result;
}
#endif

#define SIXTH INT32_C(178956971)

/* Clamp a 64-bit value to within `limit` of zero. */
int32_t bms_narrow(int64_t x, int32_t limit) {
    return (x == (int32_t)x) ? bms_clamp((int32_t)x, -limit, limit) : ((x < 0) ? -limit : limit);
}

/* The voltage over a resistance, in uV per C and below 2^25, at a Q24 C-rate. */
int32_t bms_drop(int32_t ohm_uv, int32_t rate) {
    return bms_mul(ohm_uv * 64, rate);
}

int32_t bms_scale(int32_t a, int32_t b, int32_t n, int32_t limit) {
    /* Shifting by n - 1 and then by one more rounds like adding 2^(n-1), with one variable shift less. */
    return bms_narrow(((bms_wide(a, b) >> (n - 1)) + 1) >> 1, limit);
}

/* a / b, for a positive b and a result that fits. Long division is far smaller than the compiler's helper. */
int32_t bms_quotient(int64_t a, int64_t b) {
#if (UINTPTR_MAX > UINT32_MAX) && !BMS_SPLIT_MULTIPLY
    return (int32_t)(a / b); /* A 64-bit processor divides in one instruction. */
#else
    const uint64_t size = (uint64_t)((a < 0) ? -a : a);
    uint64_t rest = size >> 32;
    uint32_t bits = (uint32_t)size; /* The quotient's bits enter from the right as the dividend's leave. */
    for (uint_fast8_t k = 0U; k < 32U; k++) {
        rest = (rest << 1) | (bits >> 31);
        bits <<= 1;
        if (rest >= (uint64_t)b) {
            rest -= (uint64_t)b;
            bits |= 1U;
        }
    }
    return (int32_t)((a < 0) ? (0U - bits) : bits);
#endif
}

/* A cubic is good to 4e-8 up to x = 1/32. Larger arguments are halved, and the result squared. */
int32_t bms_decay(int32_t rate, int32_t dt_ms) {
    const int64_t x = bms_wide(rate, dt_ms);
    int32_t y = 0;
    if (x < BMS_BIT64(35)) {
        int64_t reduced = x;
        uint_fast8_t halvings = 0U;
        for (; reduced > BMS_BIT(25); reduced >>= 1) {
            halvings++;
        }
        const int32_t small = (int32_t)reduced;
        y = BMS_ONE - small + bms_mul(bms_mul(small, small), BMS_BIT(29) - bms_mul(small, SIXTH));
        for (; halvings > 0U; halvings--) {
            y = bms_mul(y, y);
        }
    }
    return y;
}

/* Good to 1.3e-6, with no division. */
void bms_root(int64_t s, bms_rooted *root) {
    uint32_t high = (uint32_t)((uint64_t)s >> 32), low = (uint32_t)s;
    int32_t n = 31;
    if (high == 0U) {
        high = low >> 2;
        low <<= 30;
        n = 16;
    }
    for (uint_fast8_t bits = 16U; bits >= 2U; bits >>= 1) {
        if ((high >> (30U - bits)) == 0U) {
            high = (high << bits) | (low >> (32U - bits));
            low <<= bits;
            n -= (int32_t)(bits >> 1);
        }
    }
    const int32_t m = (int32_t)high, t = m >> 16;
    int32_t g = INT32_C(43757) - ((t * (INT32_C(53826) - ((t * INT32_C(26842)) >> 14))) >> 14);
    g = (g * (INT32_C(49152) - ((((g * t) >> 14) * g) >> 14))) >> 15;
    const int32_t y = g * BMS_BIT(14);
    root->n = n;
    root->m = m;
    root->y = 2 * bms_mul(y, (3 * BMS_BIT(29)) - (8 * bms_mul(bms_mul(m, y), y)));
}

int32_t bms_square_root(int64_t s) {
    int32_t result = 0;
    if (s > 0) {
        bms_rooted root;
        bms_root(s, &root);
        result = (2 * bms_mul(root.m, root.y)) >> (30 - root.n);
    }
    return result;
}
