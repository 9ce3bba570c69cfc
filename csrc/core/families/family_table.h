/* The table of families: an index, and the `pc_family` that a file of this folder defines.
 *
 * Only ever append, as model files hold the indices. An entry inside `#ifndef PC_WITHOUT_...` can
 * be left out of firmware, and `pyclass export` reads this file to say when. There is no include
 * guard: each reader defines PC_ENTRY as it needs.
 */
PC_ENTRY(0, pc_real_family)
#ifndef PC_WITHOUT_CATEGORICAL
PC_ENTRY(1, pc_categorical_family)
PC_ENTRY(2, pc_presence_family)
#endif
#ifndef PC_WITHOUT_POSITIVE
PC_ENTRY(3, pc_positive_family)
#endif
#ifndef PC_WITHOUT_COUNT
PC_ENTRY(4, pc_count_family)
#endif
#ifndef PC_WITHOUT_ANGLES
PC_ENTRY(5, pc_degrees_family)
PC_ENTRY(6, pc_radians_family)
#endif
