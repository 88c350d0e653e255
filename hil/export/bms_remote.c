#include "bms_remote.h"

#include "bms_table.h"

#define DIGITS (8U * BMS_REMOTE_WORDS)
#define CRC_AT (BMS_REMOTE_WORDS - 1U)

enum { START = 1, STEP = 2 };

static uint32_t crc_of(const uint32_t *word) {
    uint32_t crc = UINT32_MAX;
    for (size_t k = 0U; k < CRC_AT; k++) {
        crc = bms_crc(crc, word[k], 32U);
    }
    return ~crc;
}

static void answer(bms_remote *remote, const bms_cell *cell, size_t words) {
    uint32_t *word = remote->request;
    const bms_sample sample = {(int32_t)word[2], (int32_t)word[3], (int32_t)word[4], (int32_t)word[5]};
    bms_reading reading = {0, 0, 0, 0, 0};
    if (word[1] == (uint32_t)STEP) {
        bms_step(&remote->gauge, cell, &sample, &reading);
    } else {
        reading.soc_ppm = (int32_t)bms_init(&remote->gauge, cell, words);
        reading.bound_ppm = bms_field(cell, BMS_CHECKSUM);
        if (word[2] != 0U) {
            bms_guess(&remote->gauge, (int32_t)word[3], (int32_t)word[4]);
        }
    }
    remote->answered = word[0];
    word[0] = ~word[0]; /* So that a port that echoes is never taken for a board. */
    word[1] = (uint32_t)reading.soc_ppm;
    word[2] = (uint32_t)reading.bound_ppm;
    word[3] = (uint32_t)reading.counted_ppm;
    word[4] = (uint32_t)reading.model_uv;
    word[5] = (uint32_t)reading.flags;
    word[CRC_AT] = crc_of(word);
    for (size_t k = 0U; k < DIGITS; k++) {
        const uint8_t digit = (uint8_t)((word[k / 8U] >> (28U - (4U * (k % 8U)))) & 0xFU);
        remote->reply[k] = (char)((digit < 10U) ? ('0' + digit) : ('a' + digit - 10));
    }
    remote->reply[DIGITS] = '\n';
}

const char *bms_remote_take(bms_remote *remote, const bms_cell *cell, size_t words, char byte) {
    const bool decimal = (byte >= '0') && (byte <= '9');
    const char *reply = NULL;
    uint32_t *word = remote->request;
    if ((decimal || ((byte >= 'a') && (byte <= 'f'))) && (remote->digits < DIGITS)) {
        const uint32_t digit = (uint32_t)(decimal ? (byte - '0') : (byte - 'a' + 10));
        word[remote->digits / 8U] = (word[remote->digits / 8U] << 4) | digit;
        remote->digits++;
    } else {
        if ((remote->digits == DIGITS) && (word[CRC_AT] == crc_of(word))) {
            if ((word[1] == (uint32_t)START) || (word[0] != remote->answered)) {
                answer(remote, cell, words);
            }
            reply = remote->reply;
        }
        remote->digits = 0U;
    }
    return reply;
}
