/* Just enough msgpack to find arrays in a model file without copying them. */
#ifndef PC_MSGPACK_H
#define PC_MSGPACK_H

#include "real.h"

/* A value, and the end of the file that it is in. `at` is NULL where there is no such value. */
typedef struct {
    const unsigned char *at, *end;
} pc_cursor;

/* How many of `bytes[size]` match the start of `text`. The C library's strlen and memcmp would do,
 * but take 300 bytes of flash. On AVR, both are in flash. */
size_t pc_shared_length(const unsigned char *bytes, size_t size, const char *text);

/* The value under a key of fewer than 32 bytes, if `map` is a map that has it. */
pc_cursor pc_find(pc_cursor map, const char *key);

/* The same for a `bin` of items of this size. Its data is NULL if there is none. */
pc_array pc_find_array(pc_cursor map, const char *key, size_t item_size);

#ifdef __AVR__ /* keys stay in flash too, so each must be a literal */
#define pc_find(map, key) pc_find(map, PSTR(key))
#define pc_find_array(map, key, item_size) pc_find_array(map, PSTR(key), item_size)
#endif

/* The map of tables in an open model's file, and the one within it for this build's precision. */
pc_cursor pc_tables_of(const pc_model *model);
pc_cursor pc_reals_of(const pc_model *model);

/* Continues from the checksum of the bytes before these, which for none is 0. */
uint32_t pc_crc32(uint32_t crc, const unsigned char *bytes, size_t size);

#endif
