#include "msgpack.h"

enum { SHORT_TEXT = 0xa0, BIN = 0xc4, MAP16 = 0xde, MAP32 = 0xdf };
enum { BYTES = 0x10, ITEMS = 0x20, PAIRS = 0x30 };

/* For the markers from 0xc0: what a length counts, and its width; or a fixed value's width. The
 * extension types, which no model has, are 0xff. */
static const unsigned char MARKERS[32] PC_FLASH = {
    0,    0xff,      0,         0,         BYTES | 1, BYTES | 2, BYTES | 4, 0xff,
    0xff, 0xff,      4,         8,         1,         2,         4,         8,
    1,    2,         4,         8,         0xff,      0xff,      0xff,      0xff,
    0xff, BYTES | 1, BYTES | 2, BYTES | 4, ITEMS | 2, ITEMS | 4, PAIRS | 2, PAIRS | 4};

/* Steps over a value's head and bytes. Returns how many bytes, or values within it, it has. */
static uint32_t step_over(pc_cursor *cursor, int *nested) {
    const unsigned char *at = cursor->at;
    cursor->at = NULL;
    if (!at || at == cursor->end)
        return 0;
    const unsigned marker = pc_load_byte(at++);
    unsigned form = marker < 0x90 ? PAIRS : marker < 0xa0 ? ITEMS : BYTES;
    uint32_t length = marker < 0x80 || marker >= 0xc0 ? 0 : marker & (form == BYTES ? 31 : 15);
    if (marker >= 0xc0 && marker < 0xe0) {
        const unsigned width = pc_load_byte(MARKERS + (marker - 0xc0)) & 15u;
        form = pc_load_byte(MARKERS + (marker - 0xc0)) & 0xf0u;
        if (form > PAIRS || width > (size_t)(cursor->end - at))
            return 0;
        for (unsigned i = 0; i < width; i++, at++)
            length = form ? length << 8 | pc_load_byte(at) : 0;
    }
    if (length > (size_t)(cursor->end - at) || length >> 30)
        return 0;
    *nested = form > BYTES;
    cursor->at = *nested ? at : at + length;
    return form == PAIRS ? 2 * length : length;
}

static void skip(pc_cursor *cursor) {
    for (size_t left = 1; left && cursor->at; left--) {
        int nested = 0;
        const uint32_t count = step_over(cursor, &nested);
        left += nested ? count : 0;
        if (cursor->at && left - 1 > (size_t)(cursor->end - cursor->at))
            cursor->at = NULL;
    }
}

static unsigned marker_at(pc_cursor cursor) {
    return cursor.at && cursor.at < cursor.end ? pc_load_byte(cursor.at) : 0;
}

size_t pc_shared_length(const unsigned char *bytes, size_t size, const char *text) {
    size_t length = 0;
    const unsigned char *letters = (const unsigned char *)text;
    while (length < size && pc_load_byte(letters + length) &&
           pc_load_byte(bytes + length) == pc_load_byte(letters + length))
        length++;
    return length;
}

/* The value at `start`, which ends before `end`: is it this key? */
static int is_key(const unsigned char *start, const unsigned char *end, const char *key) {
    const size_t length = pc_shared_length(start + 1, (size_t)(end - start) - 1, key);
    return pc_load_byte(start) == (SHORT_TEXT | length) && !pc_load_byte(key + length);
}

/* The brackets keep AVR's macros of the same names away. */
PC_SELDOM pc_cursor(pc_find)(pc_cursor map, const char *key) {
    const unsigned marker = marker_at(map);
    int nested;
    uint32_t left =
        marker >> 4 == 8 || marker == MAP16 || marker == MAP32 ? step_over(&map, &nested) : 0;
    for (; left && map.at; left -= 2) {
        const unsigned char *const start = map.at;
        skip(&map);
        if (map.at && is_key(start, map.at, key))
            return map;
        skip(&map);
    }
    map.at = NULL;
    return map;
}

PC_SELDOM pc_array(pc_find_array)(pc_cursor map, const char *key, size_t item_size) {
    pc_cursor value = (pc_find)(map, key);
    pc_array array = {NULL, 0};
    int nested;
    if (marker_at(value) - BIN <= 2) {
        const uint32_t size = step_over(&value, &nested);
        if (value.at && !(size & (item_size - 1))) {
            array.data = value.at - size;
            array.count = size / (uint32_t)item_size;
        }
    }
    return array;
}

pc_cursor pc_tables_of(const pc_model *model) {
    const unsigned char *file = model->file.data;
    const pc_cursor whole = {file, file ? file + model->file.count : NULL};
    return pc_find(whole, "tables");
}

pc_cursor pc_reals_of(const pc_model *model) {
    const pc_cursor tables = pc_tables_of(model);
    return sizeof(pc_real) == 8 ? pc_find(tables, "double") : pc_find(tables, "single");
}

uint32_t pc_crc32(uint32_t crc, const unsigned char *bytes, size_t size) {
    crc = ~crc;
    while (size--) {
        crc ^= pc_load_byte(bytes++);
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (0xedb88320u & (0u - (crc & 1)));
    }
    return ~crc;
}
