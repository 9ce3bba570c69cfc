#define SINGLE
#define PATH pc_portable_single
#define PATH_NAME "portable"
#include "../tile/tile_pass.h"
