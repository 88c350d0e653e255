/*
 * Lets `bms compare --engines c,serial:PORT` drive the gauge on a board. SPDX-License-Identifier: MIT
 * Give it each byte from the serial port, and send whatever it returns. docs/protocol.md describes the lines.
 */
#ifndef BMS_REMOTE_H
#define BMS_REMOTE_H

#include "bms.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_REMOTE_WORDS 7U

/* It starts as all zeros. */
typedef struct {
    bms_gauge gauge;
    uint32_t request[BMS_REMOTE_WORDS];
    uint32_t answered; /* The last request's number. A repeat of it gets the same reply, and no second step. */
    uint8_t digits;
    char reply[(8U * BMS_REMOTE_WORDS) + 2U];
} bms_remote;

/* Returns a line to send, or null. */
const char *bms_remote_take(bms_remote *remote, const bms_cell *cell, size_t words, char byte);

#ifdef __cplusplus
}
#endif

#endif
