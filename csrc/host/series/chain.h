/* Forward-backward over first-order Markov classes, with a vector spanning several classes. */
#ifndef PC_CHAIN_H
#define PC_CHAIN_H

#include "../simd/simd_math.h"

#ifdef SINGLE
#define forward NULL
#define backward NULL
#else

#define FAINTEST 1e-100    /* keeps subnormal numbers out */
#define LEAST_OUTLIER 1e-7 /* a smaller membership of the background is not worth a logarithm */

/* One vector of the rows of `matrix`, summed with these weights. */
KERNEL vec combine(const double *weights, ptrdiff_t count, const double *matrix, ptrdiff_t width) {
    vec even = vsplat(0), odd = vsplat(count % 2 ? weights[0] : 0) * vload(matrix);
    for (ptrdiff_t row = count % 2; row < count; row += 2) {
        even = vfma(vsplat(weights[row]), vload(matrix + row * width), even);
        odd = vfma(vsplat(weights[row + 1]), vload(matrix + (row + 1) * width), odd);
    }
    return even + odd;
}

/* The odds of record i's values in some classes, if it is no outlier. */
KERNEL vec inlier_odds(const pc_chain *chain, int64_t i, ptrdiff_t at) {
    const vec chances = vload(chain->chances + i * chain->n_components + at);
    return vfma(chances, vload(chain->scales + at) * vsplat(1 - chain->background[i]),
                vsplat(FAINTEST));
}

KERNEL double *state_of(const pc_chain *chain, double *states, int64_t i) {
    return states + (chain->sequences ? (ptrdiff_t)chain->sequences[i] * chain->width : 0);
}

/* Only rarely, so that no record waits for the sum of the one before. */
KERNEL void rescale(double *row, ptrdiff_t width, double total) {
    for (ptrdiff_t at = 0; at < width && !(total > 1e-30 && total < 1e30); at += LANES)
        vstore(row + at, vload(row + at) / vsplat(total));
}

STAGE double forward(const pc_chain *given, double *states) {
    const pc_chain chain = *given;
    const ptrdiff_t classes = chain.n_components, width = chain.width;
    double log_chance = 0, chance = 1;
    for (int64_t i = 0; i < chain.count; i++) {
        double *state = state_of(&chain, states, i);
        double *before = chain.before + i * width, *expected = chain.expected + i * width;
        const int begun = state[0] > 0;
        vec priors = vsplat(0), joints = vsplat(0);
        for (ptrdiff_t at = 0; at < width; at += LANES) {
            vstore(before + at, vload(state + at));
            vstore(expected + at, begun ? combine(state, classes, chain.transitions + at, width)
                                        : vload(chain.transitions + classes * width + at));
        }
        for (ptrdiff_t at = 0; at < width; at += LANES) {
            const vec joint =
                vload(expected + at) * (inlier_odds(&chain, i, at) + vsplat(chain.background[i]));
            vstore(state + at, joint);
            priors += vload(expected + at);
            joints += joint;
        }
        rescale(state, width, vsum(joints));
        chance *= vsum(joints) / vsum(priors);
        if (chance < FAINTEST || chance > 1 / FAINTEST) {
            log_chance += log(chance);
            chance = 1;
        }
    }
    return log_chance + log(chance);
}

/* `expected` now holds what the odds multiply to give the memberships. */
KERNEL double apportion(const pc_chain *chain, double *memberships) {
    vec scores = vsplat(0);
    double outlier_score = 0;
    for (int64_t i = 0; i < chain->count; i++, memberships += chain->n_components + 1) {
        vec shares = vsplat(0);
        for (ptrdiff_t at = 0; at < chain->width; at += LANES) {
            const vec inlier = inlier_odds(chain, i, at),
                      each = vload(chain->expected + i * chain->width + at);
            vstore(memberships + at, each * inlier);
            scores = vfma(each * inlier, vlog(inlier), scores);
            shares += each;
        }
        const double outlier = memberships[chain->n_components] =
            vsum(shares) * chain->background[i];
        if (outlier > LEAST_OUTLIER)
            outlier_score += outlier * log(chain->background[i]);
    }
    return vsum(scores) + outlier_score;
}

STAGE double backward(const pc_chain *given, double *memberships, double *pairs, double *messages) {
    const pc_chain chain = *given;
    const ptrdiff_t classes = chain.n_components, width = chain.width;
    double *ahead = pairs + (classes + 1) * width;
    for (int64_t i = chain.count; i--;) {
        const double *before = chain.before + i * width;
        double *message = state_of(&chain, messages, i), *expected = chain.expected + i * width;
        vec joints = vsplat(0), passed = vsplat(0);
        for (ptrdiff_t at = 0; at < width; at += LANES) {
            const vec odds =
                (inlier_odds(&chain, i, at) + vsplat(chain.background[i])) * vload(message + at);
            vstore(ahead + at, odds);
            joints = vfma(odds, vload(expected + at), joints);
        }
        const vec inverse = vsplat(1 / vsum(joints));
        for (ptrdiff_t at = 0; at < width; at += LANES) {
            const vec odds = vload(ahead + at) * inverse,
                      next = combine(ahead, classes, chain.reversed + at, width);
            double *sums = pairs + at;
            vstore(expected + at, vload(expected + at) * vload(message + at) * inverse);
            vstore(message + at, next);
            passed += next;
            for (ptrdiff_t from = 0; from < classes; from++, sums += width)
                vstore(sums, vfma(vsplat(before[from]), odds, vload(sums)));
            if (!(before[0] > 0))
                vstore(sums, vload(sums) + odds);
        }
        rescale(message, width, vsum(passed));
    }
    return apportion(&chain, memberships);
}

#endif
#endif
