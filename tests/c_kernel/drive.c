/* Runs the kernel on standard input: words, a guess and samples. It writes each state and reading. */
#include <stdio.h>
#include <stdlib.h>

#include "bms.h"

int main(void) {
    int32_t head[4]; /* words, whether there is a guess, soc_ppm, bound_ppm */
    bms_gauge gauge;
    bms_sample sample;
    bms_reading reading;
    if (fread(head, sizeof head, 1, stdin) != 1) {
        return 1;
    }
    /* Exactly sized, so that the sanitizer sees a read past the tables. */
    const size_t words = (size_t)head[0];
    bms_cell *cell = malloc(words * sizeof *cell);
    if (cell == NULL) {
        return 1;
    }
    if (fread(cell, sizeof *cell, words, stdin) == words) {
        const int32_t status = bms_init(&gauge, cell, words);
        fwrite(&status, sizeof status, 1, stdout);
        if (head[1] != 0) {
            bms_guess(&gauge, head[2], head[3]);
        }
        while (fread(&sample, sizeof sample, 1, stdin) == 1) {
            bms_step(&gauge, cell, &sample, &reading);
            fwrite(&gauge, sizeof gauge, 1, stdout);
            fwrite(&reading, sizeof reading, 1, stdout);
        }
    }
    free(cell);
    return 0;
}
