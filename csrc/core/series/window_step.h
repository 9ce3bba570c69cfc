/* What one sample adds to a window's sums, for reals, for integers and for a host's vectors.
 *
 * Define PC_WINDOW_STEP (the function's head), PC_WINDOW_SUMS and PC_WINDOW_VALUE before each
 * inclusion. A type whose products need more room also defines the two macros below.
 */
#ifndef PC_WINDOW_SQUARE
#define PC_WINDOW_SQUARE(value) ((value) * (value))
#define PC_WINDOW_POWERS(sums, value, before)                                                      \
    do {                                                                                           \
        const PC_WINDOW_VALUE square = (value) * (value);                                          \
        (sums)->products += (value) * (before);                                                    \
        (sums)->powers[0] += (value);                                                              \
        (sums)->powers[1] += square;                                                               \
        (sums)->powers[2] += square * (value);                                                     \
        (sums)->powers[3] += square * square;                                                      \
    } while (0)
#endif

PC_WINDOW_STEP(PC_WINDOW_SUMS *sums, PC_WINDOW_VALUE value, PC_WINDOW_VALUE before,
               uint32_t position, int32_t n_bands) {
    PC_WINDOW_POWERS(sums, value, before);
    /* The Haar transform. Each pair's difference goes to a band, and its sum to the next below. */
    for (int32_t band = 0;; position >>= 1) {
        if (!(position & 1)) {
            sums->pending[band] = value;
            return;
        }
        const PC_WINDOW_VALUE difference = sums->pending[band] - value;
        sums->energies[band] += PC_WINDOW_SQUARE(difference);
        value += sums->pending[band];
        if (++band >= n_bands) /* there is always one */
            return;
    }
}

#undef PC_WINDOW_STEP
#undef PC_WINDOW_SUMS
#undef PC_WINDOW_VALUE
#undef PC_WINDOW_SQUARE
#undef PC_WINDOW_POWERS
