/* Opens a model file where it lies. docs/reference/model-file.md describes it. */
#include "../base/msgpack.h"
#include "../base/tables.h"

#include <stddef.h>

enum { NEWEST_VERSION = 3, N_SIZES = 8 };

/* The key of each array, and its place in the struct. Those of integers come first. */
static const char KEYS[] PC_FLASH =
    "numbers\0owners\0features\0shapes\0ensemble\0detector_shapes\0"
    "features\0rows\0factors\0centres\0calibration\0transitions\0drift\0drift_calibration\0"
    "bounds\0level_limit\0rules\0habits\0accepted\0ensemble\0detector_rows\0detector_"
    "factors\0detector_"
    "calibration";
#define AT(member) offsetof(pc_model, member) / sizeof(uint16_t)
static const unsigned char PLACES[] PC_FLASH = {AT(numbers),
                                                AT(owners),
                                                AT(feature_ints),
                                                AT(shapes),
                                                AT(ensemble_ints),
                                                AT(detector.shapes),
                                                AT(feature_reals),
                                                AT(rows),
                                                AT(factors),
                                                AT(centres),
                                                AT(calibration),
                                                AT(transitions),
                                                AT(drift),
                                                AT(drift_calibration),
                                                AT(bounds),
                                                AT(level_limit),
                                                AT(rules),
                                                AT(habits),
                                                AT(accepted),
                                                AT(ensemble_reals),
                                                AT(detector.rows),
                                                AT(detector.factors),
                                                AT(detector.calibration)};
enum { N_INTEGER_ARRAYS = 6 };

static void find_arrays(pc_model *model, pc_cursor tables, pc_cursor reals) {
    const char *key = KEYS;
    for (size_t i = 0; i < sizeof PLACES; i++) {
        const int is_real = i >= N_INTEGER_ARRAYS;
        void *place = (char *)model + pc_load_byte(PLACES + i) * sizeof(uint16_t);
        *(pc_array *)place =
            (pc_find_array)(is_real ? reals : tables, key, is_real ? sizeof(pc_real) : 4);
        while (pc_load_byte(key++))
            ;
    }
}

static pc_status check_envelope(const unsigned char *file, size_t size) {
    static const char opening[] PC_FLASH = "\246format\255pyclass-model\247version";
    static const uint32_t one = 1;
    const size_t start = size && pc_load_byte(file) == 0xde ? 3 : 1, length = sizeof opening - 1;
    if (size < start + length + 5 || (uint64_t)size >> 31)
        return PC_ERROR_DAMAGED;
    if (pc_shared_length(file + start, length, opening) != length)
        return PC_ERROR_FORMAT;
    if (pc_load_byte(file + start + length) > NEWEST_VERSION)
        return PC_ERROR_VERSION;
    if (!*(const unsigned char *)&one) /* the arrays are little-endian */
        return PC_ERROR_UNSUPPORTED;
    const uint32_t checksum = (uint32_t)pc_load_int(file + size - 4, 0);
    return pc_crc32(0, file, size - 4) == checksum ? PC_OK : PC_ERROR_CHECKSUM;
}

/* A file ends with its checksum. What follows is padding, such as the rest of a page of flash. */
static size_t unpadded_size(const unsigned char *file, size_t size) {
    const pc_cursor whole = {file, size ? file + size : file};
    const pc_array checksum = pc_find_array(whole, "checksum", 4);
    return checksum.count ? (size_t)((const unsigned char *)checksum.data - file) + 4 : size;
}

PC_SELDOM pc_status pc_open(pc_model *model, const void *file, size_t size) {
    memset(model, 0, sizeof *model);
    size = unpadded_size(file, size);
    const pc_status status = check_envelope(file, size);
    if (status != PC_OK)
        return status;
    model->file.data = file;
    model->file.count = (uint32_t)size;
    const pc_cursor tables = pc_tables_of(model), reals = pc_reals_of(model);
    const pc_array sizes = pc_find_array(tables, "sizes", 4);
    if (sizes.count < N_SIZES)
        return PC_ERROR_DAMAGED;
    if (!reals.at)
        return PC_ERROR_UNSUPPORTED;
    pc_load_bytes(model, sizes.data, N_SIZES * sizeof(int32_t)); /* the struct opens with them */
    find_arrays(model, tables, reals);
    model->n_components = model->n_classes; /* which is what the sizes count */
    model->n_classes = (int32_t)model->numbers.count;
    if (PC_HAS_ALARMS && !model->factors.data)
        return model->ensemble_ints.count ? PC_ERROR_UNSUPPORTED : PC_ERROR_DAMAGED;
    return pc_check(model);
}
