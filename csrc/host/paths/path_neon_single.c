#include "pass.h"

#ifdef PC_HAS_NEON
#define WITH_NEON
#define SINGLE
#define PATH pc_neon_single
#define PATH_NAME "neon"
#include "../tile/tile_pass.h"
#endif
