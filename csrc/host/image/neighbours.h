/* Weighing records among classes where neighbours' classes are correlated.
 *
 * Arrays have a row for each record. Scores, odds and memberships have a number for each class and
 * then one for the background, which can stand in for any class.
 */
#ifndef PC_NEIGHBOURS_H
#define PC_NEIGHBOURS_H

#include "../paths/pass.h"

/* cffi: begin */

/* Takes the abundances out of a pass's scores, and then each record's highest. The odds are the
 * exponentials of the result. */
void pc_centre_scores(const pc_model *model, double *scores, int64_t count);

/* Gives the background its part of each membership, after adding them to `sizes[n_components]`.
 * Returns the sum of the memberships times the scores. */
double pc_apportion(int32_t n_components, double *memberships, double *sizes, const double *odds,
                    const double *scores, int64_t count);

/* pc_score, pc_follow and pc_explain on `records[count][n_columns]`; the last only if
 * `outputs` has a rarity. `states` has a row of
 * n_components for each sequence; `work` holds n_components more than pc_score_work. */
void pc_follow_rows(const pc_model *model, const pc_outputs *outputs, double *states,
                    const double *records, const int32_t *sequences, int64_t count, double *work);

/* The Potts prior: a pattern's log weight is the sum of its pixels' fields, and of the coupling
 * for each pair of neighbours that agree. */
typedef struct {
    int32_t height, width, n_components;
    const uint8_t *present; /* [height][width]: a pixel with no data is no one's neighbour */
    double couplings[2];    /* across, and down */
    const double *fields;   /* [n_components] */
} pc_grid;

/* Belief propagation, until no more than `tolerance` of a message changes on average, or for
 * `sweeps`. Fills `memberships` and the expected `agreements[2]`, and returns Bethe's estimate of
 * ln of the sum, over patterns, of weight times odds. `work` holds pc_belief_work floats. */
double pc_propagate(const pc_grid *grid, double *memberships, double *agreements,
                    const double *odds, int32_t sweeps, double tolerance, float *work);
size_t pc_belief_work(const pc_grid *grid);

/* The likeliest prior, by Bethe's estimate, for a pattern with `sizes[n_components]` pixels and
 * `agreements[2]` across and down. `degrees[a][d]` counts the pixels that have `a` neighbours
 * across and `d` down, from 0 to 2. The coupling across is `found[0] + tilt`, and down `found[0] -
 * tilt`; the fields are `found[1]` times ln of each size, plus one, over the largest. Returns the
 * pattern's cost. `work` holds 7 * n_components numbers. */
double pc_fit_potts(int32_t n_components, double *found, const double *sizes, const double *degrees,
                    const double *agreements, double tilt, double *work);

/* Gibbs sweeps over the white squares and then the black, at inverse temperature `beta`. `scores`
 * has n_components for each pixel, or is NULL for the prior alone. `chances`, unless NULL, gains
 * each pixel's conditional distribution every sweep. `sums[4]` gains, after every sweep, the
 * agreements across and down, the fields and the scores. `work` holds n_components floats. */
void pc_gibbs(const pc_grid *grid, int16_t *pattern, float *chances, double *sums,
              const float *scores, double beta, int32_t sweeps, uint64_t seed, float *work);

/* Sweeps that each repaint clusters, and then single pixels. `scores` is as for pc_gibbs. After
 * each, `tallies[height][3]` gains, over a row's `counted` pixels, the strains with the pixels to
 * the left and above, and the pixels outside the class with the highest field. `links` holds two
 * numbers for each cell of the grid, and `work` pc_cluster_work floats. */
void pc_swendsen_wang(const pc_grid *grid, int16_t *pattern, double *tallies,
                      const uint8_t *counted, const float *scores, int32_t sweeps, uint64_t seed,
                      int32_t *links, float *work);
size_t pc_cluster_work(const pc_grid *grid);

/* cffi: end */

#endif
