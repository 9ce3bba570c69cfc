#include "pass.h"

#ifdef PC_HAS_AVX
#define WITH_AVX2
#define SINGLE
#define PATH pc_avx2_single
#define PATH_NAME "avx2"
#include "../tile/tile_pass.h"
#endif
