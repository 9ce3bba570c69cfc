#define PATH pc_portable_double
#define PATH_NAME "portable"
#include "../tile/tile_pass.h"
