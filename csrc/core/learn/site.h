/* What the files behind pc_site share: births.c, commission.c, merges.c, site.c and saving.c. */
#ifndef PC_SITE_H
#define PC_SITE_H

#include "learner.h"

/* cffi: begin */

enum {
    PC_NURSERY = 32, /* unexplained records that are held, in case more like them come */
    PC_TAIL = 32,    /* the rarest records of commissioning, which set the threshold */
    PC_TAIL_KNOTS = 6
};

/* cffi: end */

/* A record in the nursery is its encoded values, after its age in records; 0 for a free place. */
static inline pc_real *pc_held_record(const pc_site *site, int32_t place) {
    return site->nursery + place * (site->learner->model.n_features + 1);
}

/* The variance within classes, by which distances in a normal feature are judged. */
pc_real pc_usual_variance(const pc_learner *learner, int32_t j);

/* A spare component that can become a class of its own, or -1. */
int32_t pc_find_spare(const pc_site *site);

/* Gives the class of component k the next number, and returns it. */
int32_t pc_number_class(pc_site *site, int32_t k);

/* Component `into` takes all that `from` has, which is then spare. */
void pc_join(pc_site *site, int32_t into, int32_t from);

/* Merges the pair of classes that lengthens the message least, unless that is by `most` nits or
 * more. Returns whether it did, and says so in `change`. */
int pc_merge_best(pc_site *site, pc_change *change, pc_real most);

/* Does a scored record lie beyond the tails of every class? */
int pc_is_unexplained(const pc_model *model, const pc_result *result);

/* Learns a record or holds it, and perhaps makes a class of those that are held. */
void pc_learn_or_hold(pc_site *site, pc_change *change, const pc_result *result,
                      const pc_real *probabilities, const pc_real *record);

/* Points the model at the calibration that the site's state calls for. */
void pc_choose_calibration(pc_site *site);

#endif
