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
    const double *degrees, *agreements;
    double pairs[2], tilt, expected_log_size;
    double *log_sizes, *odds, *belief, *messages[2], *cavities[2]; /* [classes] */
    double coupling; /* the best for the latest odds */
} fit;

/* Adds to `cavities` the beliefs of the pixels with so many neighbours across and down, once for
 * each neighbour. Returns the sum of the logs of those pixels' normalisers. */
static double add_beliefs(const fit *f, int across, int down) {
    const double pixels = f->degrees[3 * across + down];
    double total = 0;
    for (int32_t k = 0; k < f->classes; k++) {
        const double a = f->messages[0][k], d = f->messages[1][k];
        total += f->belief[k] = f->odds[k] * (across > 0 ? a : 1) * (across > 1 ? a : 1) *
                                (down > 0 ? d : 1) * (down > 1 ? d : 1);
    }
    const double share = pixels / total;
    for (int32_t k = 0; k < f->classes; k++) {
        f->cavities[0][k] += across * share * f->belief[k];
        f->cavities[1][k] += down * share * f->belief[k];
    }
    return pixels * log(total);
}

/* Sends one direction's message from its `cavities`. Returns ln of a pair's normaliser. */
static double send(const fit *f, int side, double boost) {
    double *message = f->messages[side], *cavity = f->cavities[side];
    double total = PC_TINY, agreement = 0;
    for (int32_t k = 0; k < f->classes; k++)
        total += cavity[k] /= message[k];
    const double inverse = 1 / total;
    for (int32_t k = 0; k < f->classes; k++) {
        const double share = cavity[k] * inverse;
        message[k] = 1 + boost * share;
        agreement += share * share;
        cavity[k] = 0;
    }
    return log(1 + boost * agreement);
}

/* All pixels are taken to send the same two messages, though each hears only from the neighbours
 * that it has. Iterates them, from a start at which the largest class has this lead, and returns ln
 * of the sum of all patterns' weights. */
static double fixed_point(const fit *f, const double *boosts, double lead) {
    for (int side = 0; side < 2; side++)
        for (int32_t k = 0; k < f->classes; k++) {
            f->messages[side][k] = 1;
            f->cavities[side][k] = (1 - lead) / f->classes + lead * (k == f->largest);
        }
    double log_sum = HUGE_VAL;
    for (int32_t step = 0; step < MOST_ITERATIONS; step++) {
        const double previous = log_sum;
        log_sum = -f->pairs[0] * send(f, 0, boosts[0]) - f->pairs[1] * send(f, 1, boosts[1]);
        for (int kind = 0; kind < 9; kind++)
            if (f->degrees[kind] > 0)
                log_sum += add_beliefs(f, kind / 3, kind % 3);
        if (fabs(log_sum - previous) <= 1e-6 * (f->pairs[0] + f->pairs[1]))
            break;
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

double pc_fit_potts(int32_t classes, double *found, const double *sizes, const double *degrees,
                    const double *agreements, double tilt, double *work) {
    fit f = {.classes = classes,
             .degrees = degrees,
             .agreements = agreements,
             .tilt = tilt,
             .log_sizes = work,
             .odds = work + classes,
             .belief = work + 2 * classes,
             .messages = {work + 3 * classes, work + 4 * classes},
             .cavities = {work + 5 * classes, work + 6 * classes}};
    for (int kind = 0; kind < 9; kind++) {
        f.pairs[0] += degrees[kind] * (kind / 3) / 2;
        f.pairs[1] += degrees[kind] * (kind % 3) / 2;
    }
    for (int32_t k = 0; k < classes; k++)
        f.largest = sizes[k] > sizes[f.largest] ? k : f.largest;
    for (int32_t k = 0; k < classes; k++) {
        f.log_sizes[k] = log((sizes[k] + 1) / (sizes[f.largest] + 1));
        f.expected_log_size += sizes[k] * f.log_sizes[k];
    }
    minimise(&f, cost_at_power, 0, 1, SECTIONS, found + 1);
    const double cost = cost_at_power(&f, found[1]);
    found[0] = f.coupling;
    return cost;
}
