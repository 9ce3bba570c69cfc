/* A tile holds records by column, in planes, so that a vector spans several records: that suits
 * scoring, where every class meets every record. A class accumulates only its members, so for that
 * the normal features are held again in bands, where a vector spans features of one record. */
#ifndef PC_TILE_H
#define PC_TILE_H

#include "../../core/score/outliers.h"
#include "../../core/score/score.h"
#include "../simd/arena.h"
#include "../simd/simd_math.h"

enum { MOST_SUMMED = 128 }; /* the widest group whose products may be summed plane by plane */

enum {
    UNROLL = 4,
    STRIP = UNROLL * LANES, /* records scored at once */
    PANEL = 8,              /* rows of the cross products summed at once */
    CENTRAL = 7,            /* see `program` */
    TILE_BYTES = 1 << 18,   /* stays in the second cache */
    LEAST_TILED = 256,      /* tiles are a multiple */
    MOST_TILED = 1024,
    SKEW = LINE / sizeof(real) /* keeps planes off each other's cache sets */
};

#define EACH(u)                                                                                    \
    UNROLLED                                                                                       \
    for (int u = 0; u < UNROLL; u++)

/* Where a record lies in a band: LANES times its number. As wide as a real, for vkeep. */
typedef real_bits place;

/* Some records. Where a feature has gaps they hold zero, and its `known` plane marks them. */
typedef struct {
    real *planes;
    int32_t count; /* a multiple of STRIP; records beyond the real ones have no weight */
} view;

/* Some of a tile's records with their weights, which are followed by zeros to a whole strip. */
typedef struct {
    const place *members;
    const real *weights;
    int32_t count;
} selection;

/* A normal feature that is a block on its own. */
typedef struct {
    int32_t plane_at;  /* where its values begin, among the planes */
    real scale, shift; /* value * scale + shift is in standard deviations from the class's mean */
    real constant;     /* its log normaliser */
} univariate;

/* A block of a class whose records are left out in turn: see tile_left_out.h. */
typedef struct {
    int32_t applies;
    real n, h;        /* the class's weight, and the prior's degrees of freedom */
    real peak, slope; /* log_peak, and its change with each record */
} student;

/* The planes of two features, whose products are summed: see tile_shared.h. */
typedef struct {
    const real *values, *others;
} term;

/* A model's tables in the tile's precision. */
typedef struct {
    const pc_model *model;
    real *rows, *factors, *centres;
    univariate *univariates; /* [n_components][n_normal] */
    int32_t *n_univariates;  /* [n_components] */
    double *precisions;      /* each block's inverse covariance, laid out as the factors are */
    char *central;  /* [n_components]: is its mean within CENTRAL deviations of the origin? */
    char *inverted; /* [n_components]: are its precisions there yet? */
} program;

/* Room to fill a block's gaps: see tile_fill.h. Matrices are triangles, the rest [widest]. */
typedef struct {
    wide *values, *absent, *pull, *column, *inverse_pivots, *lower, *covariance;
    int32_t *gaps;
    real *pivots; /* [widest][STRIP] */
} fill_room;

typedef struct {
    const pc_model *model;
    program classes, subclasses;
    int32_t capacity; /* records */
    int32_t number;   /* among the tiles of its pass */
    int64_t start;    /* the number of its first record */
    int32_t n_planes;
    int32_t width;     /* n_normal, rounded up to whole vectors and panels */
    size_t stride;     /* from a plane to the next; LANES times this from a band to the next */
    int32_t *plane_of; /* [n_features]: the first plane of each */
    char *gappy;       /* [n_normal]: has it a gap in this tile? */
    int has_gaps;      /* has any? Only then are their `known` planes and bands set */
    view all, packed;  /* the tile's records, and a copy of one class's members side by side */
    real *bands;       /* [2 * width] planes' worth: values, then `known` */
    real *centred;    /* [width] planes' worth: the bands of one class's members, less their mean */
    real *filled;     /* [width] planes: the same members with their gaps filled */
    real *means;      /* [width] */
    real *scores;     /* a plane for each class and the background; weighing overwrites them */
    real *weights;    /* this and the next six are a plane each: a number for each record */
    real *background; /* its score under the background */
    real *log_step;   /* the sum of its known features' PC_LOG_STEP */
    real *log_scale;  /* what turns its log density into one in the columns' own units */
    real *unbounded;  /* how many of its unbounded features are known */
    real *jacobian, *unseen;   /* its pc_common */
    real *member_weights;      /* a plane */
    real *pair;                /* two planes, for two rivals */
    real *verdicts;            /* five planes: see tile_report.h */
    double *rarities;          /* for each record */
    place *members, *everyone; /* of one class, and of all the tile's records */
    real *deviations;          /* [widest][STRIP] */
    real *whitened;            /* the same */
    double *scalars;           /* for the steps that take one record at a time */
    fill_room fill;
    int32_t *turns; /* [n_components + 1]: see tile_pass.h */
    int has_bands;  /* have this tile's been made yet? */
    /* For tile_products.h. */
    int64_t n_products, n_panels; /* of a record's grouped features, by planes and by bands */
    real *scaled;                 /* planes' worth: the numbers whose products are being summed */
    real *sums, *totals;          /* a group's triangle of vectors, and of plain numbers */
    /* For tile_shared.h. */
    int32_t n_terms;  /* sums for each class */
    int32_t *sharers; /* the classes that are summed together */
    term *terms;      /* [n_terms] */
    int has_terms;    /* are they listed yet? Most passes share no sums */
    real *ones;       /* a plane */
    real *shared;     /* [n_components][n_terms] */
    /* For tile_left_out.h. */
    const pc_left_out *left_out;
    student *students; /* [n_components][n_normal], by block */
} tile;

KERNEL int32_t round_up(int32_t count, int32_t step) {
    return (count + step - 1) / step * step;
}

KERNEL int32_t whole_strips(int32_t count) {
    return round_up(count, STRIP);
}

KERNEL void fill(real *values, int32_t count, real value) {
    for (int32_t i = 0; i < count; i++)
        values[i] = value;
}

KERNEL real *plane(const tile *t, real *planes, int32_t index) {
    return planes + (size_t)index * t->stride;
}

/* Normal features come first, so theirs need no look-up. */
KERNEL real *normal_values(const tile *t, const view *records, int32_t j) {
    return plane(t, records->planes, j);
}

KERNEL real *normal_known(const tile *t, const view *records, int32_t j) {
    return plane(t, records->planes, t->width + j);
}

KERNEL real *other_values(const tile *t, const view *records, int32_t j) {
    return plane(t, records->planes, t->plane_of[j]);
}

KERNEL real *class_plane(const tile *t, int32_t k) {
    return plane(t, t->scores, k);
}

/* The first record's value of feature j. The next record's is LANES further on. */
KERNEL real *band(const tile *t, real *bands, int32_t j) {
    return plane(t, bands, j - j % LANES) + j % LANES;
}

KERNEL const real *class_row(const program *p, int32_t k) {
    return p->rows + (size_t)k * (size_t)p->model->row_size;
}

#endif
