// One fault for each detector, to show that it is switched on.
#include <limits.h>
#include <stdlib.h>

void overrun_an_array(double *numbers, int count) { numbers[count] = 1; }

int overflow(double *numbers, int count) { return INT_MAX - 1 + count; }

// As HPIPM would: in code that is not instrumented.
__attribute__((no_sanitize("address", "undefined")))
void overrun_a_block(double *numbers, int count) {
  volatile double *block = calloc(count, sizeof *block);
  block[count] = 1;
}
