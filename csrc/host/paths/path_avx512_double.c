#include "pass.h"

#ifdef PC_HAS_AVX
#define WITH_AVX512
#define PATH pc_avx512_double
#define PATH_NAME "avx512"
#include "../tile/tile_pass.h"
#endif
