/* Opens a model file where it lies. docs/reference/model-file.md describes it. */
#include "../base/msgpack.h"
#include "../base/tables.h"

enum { NEWEST_VERSION = 3, N_SIZES = 8 };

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
    model->numbers = pc_find_array(tables, "numbers", 4);
    model->owners = pc_find_array(tables, "owners", 4);
    model->n_components = model->n_classes; /* which is what the sizes count */
    model->n_classes = (int32_t)model->numbers.count;
    model->feature_ints = pc_find_array(tables, "features", 4);
    model->shapes = pc_find_array(tables, "shapes", 4);
    model->feature_reals = pc_find_array(reals, "features", sizeof(pc_real));
    model->rows = pc_find_array(reals, "rows", sizeof(pc_real));
    model->factors = pc_find_array(reals, "factors", sizeof(pc_real));
    model->centres = pc_find_array(reals, "centres", sizeof(pc_real));
    model->calibration = pc_find_array(reals, "calibration", sizeof(pc_real));
    model->transitions = pc_find_array(reals, "transitions", sizeof(pc_real));
    model->drift = pc_find_array(reals, "drift", sizeof(pc_real));
    model->drift_calibration = pc_find_array(reals, "drift_calibration", sizeof(pc_real));
    model->bounds = pc_find_array(reals, "bounds", sizeof(pc_real));
    model->level_limit = pc_find_array(reals, "level_limit", sizeof(pc_real));
    model->ensemble_ints = pc_find_array(tables, "ensemble", 4);
    model->ensemble_reals = pc_find_array(reals, "ensemble", sizeof(pc_real));
    model->detector.shapes = pc_find_array(tables, "detector_shapes", 4);
    model->detector.rows = pc_find_array(reals, "detector_rows", sizeof(pc_real));
    model->detector.factors = pc_find_array(reals, "detector_factors", sizeof(pc_real));
    model->detector.calibration = pc_find_array(reals, "detector_calibration", sizeof(pc_real));
    if (!model->factors.data)
        return PC_ERROR_DAMAGED;
    return pc_check(model);
}
