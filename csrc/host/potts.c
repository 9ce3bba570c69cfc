/* Fitting the Potts prior by Bethe's estimate of its normaliser. */
#include "neighbours.h"

enum {
    STRONGEST = 4, /* the range of couplings that is searched, in nits for each agreeing pair */
    SECTIONS =
        9, /* steps of golden-section search for the power; the coupling gets twice as many */
    MOST_ITERATIONS = 60 /* towards a fixed point of the messages */
};

typedef struct {
    int32_t classes, largest;
    const double *pairs, *agreements;
    double pixels, tilt, expected_log_size;
    double *log_sizes, *odds, *across, *down; /* [classes] */
    double coupling;                          /* the best for the latest odds */
} fit;

/* On an endless grid every pixel sends the same two messages. Iterates them, from a start at which
 * the largest class has this lead, and returns ln of the sum of all patterns' weights. */
static double fixed_point(const fit *f, const double *boosts, double lead) {
    double total = 0, sums[2] = {1, 1};
    for (int32_t k = 0; k < f->classes; k++) {
        const double share = (1 - lead) / f->classes + lead * (k == f->largest);
        f->across[k] = 1 + boosts[0] * share;
        f->down[k] = 1 + boosts[1] * share;
    }
    for (int32_t step = 0; step < MOST_ITERATIONS; step++) {
        const double previous = total;
        total = sums[0] = sums[1] = 0;
        for (int32_t k = 0; k < f->classes; k++) {
            const double both = f->odds[k] * f->across[k] * f->down[k];
            sums[0] += both * f->down[k];
            sums[1] += both * f->across[k];
            total += both * f->across[k] * f->down[k];
        }
        if (fabs(total - previous) < 1e-5 * total)
            break;
        const double scales[2] = {boosts[0] / sums[0], boosts[1] / sums[1]};
        for (int32_t k = 0; k < f->classes; k++) {
            const double across = f->across[k], both = f->odds[k] * across * f->down[k];
            f->across[k] = 1 + scales[0] * both * f->down[k];
            f->down[k] = 1 + scales[1] * both * across;
        }
    }
    /* A pair's own normaliser, which is second order in what is left to converge. */
    double log_sum = f->pixels * log(total);
    for (int side = 0; side < 2; side++) {
        const double *messages = side ? f->down : f->across;
        double agreement = 0;
        for (int32_t k = 0; k < f->classes; k++)
            agreement += (messages[k] - 1) * (messages[k] - 1);
        log_sum -= (2 * f->pixels - f->pairs[side]) * log1p(agreement / (boosts[side] + PC_TINY));
    }
    return log_sum;
}

/* The prior is ordered or disordered, whichever has the more weight. */
static double cost_at_coupling(fit *f, double coupling) {
    const double across = coupling + f->tilt, down = coupling - f->tilt;
    const double boosts[2] = {expm1(across), expm1(down)};
    return pc_max(fixed_point(f, boosts, 0), fixed_point(f, boosts, 1)) -
           across * f->agreements[0] - down * f->agreements[1];
}

/* Golden section: the cost is convex, but has a crease where the prior changes phase. */
static double minimise(fit *f, double (*cost)(fit *, double), double low, double high,
                       int32_t sections, double *best) {
    const double golden = 0.3819660112501051;
    double middle = low + golden * (high - low), least = cost(f, middle);
    while (sections--) {
        const int upper = high - middle > middle - low;
        const double trial = middle + golden * ((upper ? high : low) - middle),
                     found = cost(f, trial);
        if (found < least) {
            *(upper ? &low : &high) = middle;
            middle = trial;
            least = found;
        } else {
            *(upper ? &high : &low) = trial;
        }
    }
    *best = middle;
    return least;
}

static double cost_at_power(fit *f, double power) {
    for (int32_t k = 0; k < f->classes; k++)
        f->odds[k] = exp(power * f->log_sizes[k]);
    const double weakest = fabs(f->tilt) + 0.01;
    return minimise(f, cost_at_coupling, weakest, weakest + STRONGEST, 2 * SECTIONS, &f->coupling) -
           power * f->expected_log_size;
}

double pc_fit_potts(int32_t classes, double *found, const double *sizes, const double *pairs,
                    const double *agreements, double tilt, double *work) {
    fit f = {.classes = classes,
             .pairs = pairs,
             .agreements = agreements,
             .tilt = tilt,
             .log_sizes = work,
             .odds = work + classes,
             .across = work + 2 * classes,
             .down = work + 3 * classes};
    for (int32_t k = 0; k < classes; k++)
        f.largest = sizes[k] > sizes[f.largest] ? k : f.largest;
    for (int32_t k = 0; k < classes; k++) {
        f.log_sizes[k] = log((sizes[k] + 1) / (sizes[f.largest] + 1));
        f.expected_log_size += sizes[k] * f.log_sizes[k];
        f.pixels += sizes[k];
    }
    minimise(&f, cost_at_power, 0, 1, SECTIONS, found + 1);
    const double cost = cost_at_power(&f, found[1]);
    found[0] = f.coupling;
    return cost;
}
