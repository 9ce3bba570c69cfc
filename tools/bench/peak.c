/* Prints how many single-precision multiply-adds one core does in a second, on vectors of BYTES. */
#include <stdio.h>
#include <time.h>

enum { CHAINS = 12, STEPS = 4000000, TRIES = 20 }; /* enough chains to hide each one's latency */
typedef float vec __attribute__((vector_size(BYTES)));

static volatile float unknown = 0.5f;

static double seconds(void) {
    const vec zero = {0}, factor = zero + unknown;
    vec sums[CHAINS];
    for (int chain = 0; chain < CHAINS; chain++)
        sums[chain] = zero + unknown;
    const clock_t began = clock();
    for (int step = 0; step < STEPS; step++)
        for (int chain = 0; chain < CHAINS; chain++)
            sums[chain] = sums[chain] * factor + factor;
    const clock_t ended = clock();
    for (int chain = 0; chain < CHAINS; chain++)
        for (size_t lane = 0; lane < BYTES / sizeof(float); lane++)
            unknown = sums[chain][lane] / 2;
    return (double)(ended - began) / CLOCKS_PER_SEC;
}

int main(void) {
    double best = seconds();
    for (int i = 1; i < TRIES; i++) {
        const double next = seconds();
        best = next < best ? next : best;
    }
    printf("%g\n", (double)STEPS * CHAINS * (BYTES / sizeof(float)) / best);
    return 0;
}
