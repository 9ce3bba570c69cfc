#include "pass.h"

#ifdef PC_HAS_NEON
#define WITH_NEON
#define PATH pc_neon_double
#define PATH_NAME "neon"
#include "../tile/tile_pass.h"
#endif
