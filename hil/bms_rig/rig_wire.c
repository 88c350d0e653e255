/* Lines on the wire: $NAME,number,number...*CRC */
#include "rig.h"

#define MOST_FIELDS 8U
#define LONGEST_NUMBER 21U /* A comma, a sign and 19 digits. */

/* CRC-16/CCITT-FALSE. */
uint16_t rig_crc(const void *bytes, size_t count) {
    const uint8_t *byte = (const uint8_t *)bytes;
    uint16_t crc = 0xFFFFU;
    for (size_t k = 0; k < count; k++) {
        crc ^= (uint16_t)((uint16_t)byte[k] << 8);
        for (uint8_t bit = 0; bit < 8U; bit++) {
            crc = (uint16_t)((uint16_t)(crc << 1) ^ ((crc & 0x8000U) ? 0x1021U : 0U));
        }
    }
    return crc;
}

static char hex_digit(uint16_t crc, size_t place) {
    const uint8_t digit = (uint8_t)(((unsigned)crc >> (12U - 4U * place)) & 0xFU);
    return (char)(digit < 10U ? '0' + digit : 'A' + digit - 10);
}

static size_t put_number(char *text, size_t at, int64_t number) {
    uint64_t size = number < 0 ? 0U - (uint64_t)number : (uint64_t)number;
    char digits[20];
    size_t count = 0;
    for (; size > UINT32_MAX; size /= 10U) {
        digits[count++] = (char)('0' + size % 10U);
    }
    uint32_t rest = (uint32_t)size; /* An 8-bit core divides this several times faster. */
    do {
        digits[count++] = (char)('0' + rest % 10U);
        rest /= 10U;
    } while (rest > 0U);
    text[at++] = ',';
    if (number < 0) {
        text[at++] = '-';
    }
    while (count > 0U) {
        text[at++] = digits[--count];
    }
    return at;
}

void rig_send(rig *r, const char *name, uint32_t sequence, const int64_t *field, size_t fields) {
    char text[16U + (2U + MOST_FIELDS) * LONGEST_NUMBER];
    size_t length = 0;
    text[length++] = '$';
    for (; *name != '\0'; name++) {
        text[length++] = *name;
    }
    length = put_number(text, put_number(text, length, sequence), r->now_ms);
    for (size_t k = 0; k < fields; k++) {
        length = put_number(text, length, field[k]);
    }
    const uint16_t crc = rig_crc(&text[1], length - 1U);
    text[length++] = '*';
    for (size_t place = 0; place < 4U; place++) {
        text[length++] = hex_digit(crc, place);
    }
    text[length++] = '\n';
    if (length <= (uint8_t)(r->queue_out - r->queue_in - 1)) {
        for (size_t k = 0; k < length; k++) {
            r->queue[r->queue_in++] = text[k];
        }
    }
}

int rig_transmit(rig *r) {
    return r->queue_out == r->queue_in ? -1 : r->queue[r->queue_out++];
}

/* Read the 32-bit number at *cursor, and move past it. */
static bool take_number(const char **cursor, int32_t *number) {
    const char *at = *cursor;
    const bool negative = *at == '-';
    const char *first = negative ? ++at : at;
    int64_t size = 0;
    for (; *at >= '0' && *at <= '9' && at - first < 11; at++) {
        size = 10 * size + (*at - '0');
    }
    if (at == first || size - negative > INT32_MAX) {
        return false;
    }
    *number = (int32_t)(negative ? -size : size);
    *cursor = at;
    return true;
}

/* A line that is damaged in any way is ignored, and does not count as a heartbeat. */
static void take_line(rig *r, char *text, size_t length) {
    if (length < 7U || text[0] != '$' || text[length - 5U] != '*') {
        return;
    }
    const uint16_t crc = rig_crc(&text[1], length - 6U);
    for (size_t place = 0; place < 4U; place++) {
        if (text[length - 4U + place] != hex_digit(crc, place)) {
            return;
        }
    }
    size_t name_end = 1;
    while (text[name_end] >= 'A' && text[name_end] <= 'Z') {
        name_end++;
    }
    int32_t field[MOST_FIELDS];
    size_t fields = 0;
    const char *at = &text[name_end];
    while (*at == ',' && fields < MOST_FIELDS) {
        at++;
        if (!take_number(&at, &field[fields++])) {
            return;
        }
    }
    if (fields > 0U && at == &text[length - 5U]) {
        text[name_end] = '\0';
        rig_obey(r, &text[1], field, fields);
    }
}

void rig_receive(rig *r, char byte) {
    if (byte == '\n' || byte == '\r') {
        take_line(r, r->line, r->line_length);
        r->line_length = 0;
        return;
    }
    if (byte == '$' || r->line_length == sizeof r->line) {
        r->line_length = 0;
    }
    r->line[r->line_length++] = byte;
}
