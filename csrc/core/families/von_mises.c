/* Angles: von Mises. The direction is uniform a priori, and the concentration k has the density
 * k / (1 + k^2)^(3/2). */
#include "family.h"

#define MOST_TURNS PC_R(1e7) /* beyond this, a float has no digit left for the direction */
#define LEAST_CONCENTRATION PC_R(1e-3) /* as good as uniform, and keeps the spread finite */

enum {
    ASYMPTOTIC_FROM = 15, /* the argument from which Bessel's asymptotic series is the better */
    ASYMPTOTIC_TERMS = 12,
    ANGLE_REACH = 8,     /* spreads either side of the direction that sampling covers */
    MOST_NODES = 200,    /* of the integral over the concentration, on each side of its peak */
    NEGLIGIBLE_DROP = 12 /* nits below that peak, where the integral stops */
};

static pc_real encode_angle(const pc_model *model, int32_t j, pc_real value, pc_common *common) {
    (void)common;
    const pc_real period = pc_family_of(model, j)->period;
    const pc_real angle = value - period * pc_floor(value / period);
    /* Infinity, or a value too large to hold a direction, is as good as missing. */
    return pc_abs(value) < MOST_TURNS * period ? angle * pc_value(model, j, PC_SCALE) : PC_MISSING;
}

/* Into the turn that the column uses, which begins at its origin. */
static pc_real decode_angle(const pc_model *model, int32_t j, pc_real encoded) {
    const pc_real period = pc_family_of(model, j)->period;
    const pc_real angle = encoded / pc_value(model, j, PC_SCALE);
    return angle - period * pc_floor((angle - pc_value(model, j, PC_ORIGIN)) / period);
}

/* The modified Bessel function of order 0 or 1, times exp(-k). */
static pc_real scaled_bessel(int32_t order, pc_real k) {
    pc_real term = 1, sum = 1;
    if (k < ASYMPTOTIC_FROM) {
        for (int32_t i = 1; term > PC_R(1e-16) * sum; i++) {
            term *= k * k / (pc_real)(4 * i * (i + order));
            sum += term;
        }
        return sum * (order ? k / 2 : 1) * pc_exp(-k);
    }
    for (int32_t i = 1; i < ASYMPTOTIC_TERMS; i++) {
        term *= (pc_real)((2 * i - 1) * (2 * i - 1) - 4 * order) / ((pc_real)(8 * i) * k);
        sum += term;
    }
    return sum / pc_sqrt(2 * PC_PI * k);
}

/* The spread is 1 / sqrt(k). The sine keeps its digits where 1 - cos would not. */
static pc_real angle_log_density(const void *parameters, pc_real angle) {
    const pc_real spread = pc_load(parameters, PC_SPREAD);
    const pc_real half_chord = pc_sin((angle - pc_load(parameters, PC_CENTRE)) / 2) / spread;
    return -2 * half_chord * half_chord -
           pc_log(2 * PC_PI * scaled_bessel(0, 1 / (spread * spread)));
}

static void expand_angle(pc_real terms[PC_N_TERMS], pc_real angle) {
    terms[0] = pc_cos(angle);
    terms[1] = pc_sin(angle);
    terms[2] = 0;
}

/* One less the mean resultant length, with each value spread over its precision. */
static pc_real dispersion(const pc_model *model, int32_t j, const pc_real *stats) {
    const pc_real step = pc_min(pc_value(model, j, PC_STEP), PC_PI);
    const pc_real length = pc_min(
        pc_sqrt(stats[PC_TERMS] * stats[PC_TERMS] + stats[PC_TERMS + 1] * stats[PC_TERMS + 1]), 1);
    const pc_real least = sizeof(pc_real) == 8 ? PC_R(1e-10) : PC_R(1e-6);
    return pc_max(1 - length + length * step * step / 24, least);
}

/* Solves I1(k) / I0(k) = r from a closed-form approximation, which Newton's method need improve
 * only between the extremes. */
static pc_real likeliest_concentration(pc_real dispersed) {
    const pc_real r = 1 - dispersed;
    pc_real k = r * (2 - r * r) / (dispersed * (1 + r));
    for (int32_t step = 0; step < 2 && k > PC_R(0.01) && k < 100; step++) {
        const pc_real ratio = scaled_bessel(1, k) / scaled_bessel(0, k);
        k -= (ratio - r) / (1 - ratio * ratio - ratio / k);
    }
    return k;
}

static void estimate_angle(const pc_model *model, int32_t j, pc_real *parameters,
                           const pc_real *stats) {
    /* A few values always look concentrated, and two or fewer say nothing of it. */
    const pc_real trust = pc_max(stats[PC_KNOWN] - 2, 0) / (stats[PC_KNOWN] + PC_TINY);
    const pc_real k =
        pc_max(trust * likeliest_concentration(dispersion(model, j, stats)), LEAST_CONCENTRATION);
    const pc_real direction = pc_atan2(stats[PC_TERMS + 1], stats[PC_TERMS]);
    parameters[PC_CONSTANT] = -k - pc_log(2 * PC_PI * scaled_bessel(0, k));
    parameters[PC_SLOPES] = k * pc_cos(direction);
    parameters[PC_SLOPES + 1] = k * pc_sin(direction);
    parameters[PC_CENTRE] = direction;
    parameters[PC_SPREAD] = 1 / pc_sqrt(k);
}

static pc_spacing angle_points(const pc_real *parameters, int32_t count) {
    const pc_real step = 2 * pc_min(ANGLE_REACH * parameters[PC_SPREAD], PC_PI) / (pc_real)count;
    return (pc_spacing){parameters[PC_CENTRE] - step * (pc_real)(count - 1) / 2, step};
}

/* ln of prior times likelihood at ln k, with the direction integrated out. */
static pc_real log_joint(pc_real log_k, pc_real n, pc_real dispersed) {
    const pc_real k = pc_exp(log_k);
    return 2 * log_k - PC_R(1.5) * pc_log(1 + k * k) - k * n * dispersed +
           pc_log(scaled_bessel(0, k * n * (1 - dispersed))) - n * pc_log(scaled_bessel(0, k));
}

/* The integrand has one peak. Walk out from near it, in steps finer than it is wide. */
static pc_real angle_cost(const pc_model *model, int32_t j, const pc_real *stats) {
    const pc_real n = stats[PC_KNOWN], dispersed = dispersion(model, j, stats);
    const pc_real k = likeliest_concentration(dispersed) + 1 / pc_sqrt(n + 1);
    const pc_real step = 1 / pc_sqrt(4 + n * k * k / (2 + k * k));
    pc_real peak = PC_NEVER, sum = 0;
    for (int32_t side = -1; side <= 1; side += 2)
        for (int32_t i = side > 0; i < MOST_NODES; i++) {
            const pc_real height = log_joint(pc_log(k) + step * (pc_real)(side * i), n, dispersed);
            if (height < peak - NEGLIGIBLE_DROP)
                break;
            sum = height > peak ? sum * pc_exp(peak - height) + 1 : sum + pc_exp(height - peak);
            peak = pc_max(peak, height);
        }
    return n * (2 * PC_HALF_LOG_2PI - pc_value(model, j, PC_LOG_STEP)) - peak - pc_log(sum * step);
}

#define ANGLE_FAMILY(name, turn)                                                                   \
    {.kind = name,                                                                                 \
     .form = PC_LINEAR,                                                                            \
     .transform = PC_TO_RADIANS,                                                                   \
     .support = {-PC_INFINITY, PC_INFINITY, 0, 0},                                                 \
     .period = turn,                                                                               \
     .encode = encode_angle,                                                                       \
     .decode = PC_ON_HOST(decode_angle),                                                           \
     .log_density = angle_log_density,                                                             \
     .expand = PC_TO_LEARN(expand_angle),                                                          \
     .estimate = PC_TO_LEARN(estimate_angle),                                                      \
     .sample_points = PC_TO_LEARN(angle_points),                                                   \
     .cost = PC_ON_HOST(angle_cost)}

const pc_family pc_degrees_family = ANGLE_FAMILY("degrees", 360);
const pc_family pc_radians_family = ANGLE_FAMILY("radians", 2 * PC_PI);
