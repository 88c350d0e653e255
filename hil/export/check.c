/* Runs both self-tests on this machine. A firmware can make the same two calls on its target. */
#include <stdio.h>

#include "bms_exported.h"

static int failed(const char *name, int result) {
    if (result == 0) {
        printf("%s: passed\n", name);
    } else if (result < 0) {
        printf("%s: FAILED, the cell's tables are damaged or of another version (%d)\n", name, result);
    } else {
        printf("%s: FAILED at golden vector %d\n", name, result);
    }
    return result != 0;
}

int main(void) {
    const int gauge = failed("gauge", BMS_EXPORTED_SELFTEST());
    return failed("all modules", BMS_EXPORTED_SELFTEST_BATTERY()) || gauge;
}
