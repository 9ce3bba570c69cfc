#include "pass.h"

#ifdef PC_HAS_AVX
#define WITH_AVX512
#define SINGLE
#define PATH pc_avx512_single
#define PATH_NAME "avx512"
#include "../tile/tile_pass.h"
#endif
